# Prometheus alert rules. They expect the scrape job to be called evpn-df.
groups:
  - name: evpn-df
    rules:
      - alert: EvpnDfAgentDown
        expr: up{job="evpn-df"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} does not answer"

      # While a feed's first table arrives, the agent reports neither these findings nor changes of DF.
      - alert: EvpnDfNoOrDualForwarder
        expr: evpn_df_findings{kind=~"no-df|dual-df"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Segment {{ $labels.esi }} has the finding {{ $labels.kind }}"

      - alert: EvpnDfFinding
        expr: evpn_df_findings{kind!~"no-df|dual-df"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Segment {{ $labels.esi }} has the finding {{ $labels.kind }}"

      - alert: EvpnDfFeedLost
        expr: evpn_df_feed_state{state=~"lost|down"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The feed {{ $labels.source }} is {{ $labels.state }}: evpn-df status says why"

      - alert: EvpnDfNoFeed
        expr: evpn_df_build_info unless on (job, instance) (evpn_df_feed_state{state="synced"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} has no synced feed"

      # One failover changes each segment once, so this takes five of them in ten minutes.
      - alert: EvpnDfFlapping
        expr: increase(evpn_df_df_changes_total[10m]) > 5 * evpn_df_segments
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "DFs keep changing at {{ $labels.instance }}"

      - alert: EvpnDfEventsRefused
        expr: increase(evpn_df_refused_events_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} refuses events: a limit is reached, or a feed is at fault"

      - alert: EvpnDfJournalStopped
        expr: evpn_df_journal_recording == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} cannot write its journal, so a restart would lose changes"

      - alert: EvpnDfRulesNotInForce
        expr: evpn_df_linux_rules_in_force == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} cannot write its nftables rules, so hosts may get duplicates"

      - alert: EvpnDfConfigurationRefused
        expr: evpn_df_config_accepted == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The agent at {{ $labels.instance }} refused its configuration, and would not start with it"

# For `promtool test rules`. Agent "good" has one failover, and agent "bad" has every trouble.
rule_files: [../../examples/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="evpn-df",instance="good"}', values: 1x20}
      - {series: 'evpn_df_build_info{job="evpn-df",instance="good"}', values: 1x20}
      - {series: 'evpn_df_feed_state{job="evpn-df",instance="good",state="synced"}', values: 1x20}
      - {series: 'evpn_df_feed_state{job="evpn-df",instance="good",state="lost"}', values: 0x20}
      - {series: 'evpn_df_segments{instance="good"}', values: 4096x20}
      - {series: 'evpn_df_df_changes_total{instance="good"}', values: 0x10 4096x10}
      - {series: 'evpn_df_refused_events_total{instance="good"}', values: 3x20}
      - {series: 'evpn_df_journal_recording{instance="good"}', values: 1x20}
      - {series: 'evpn_df_config_accepted{instance="good"}', values: 1x20}
      - {series: 'up{job="evpn-df",instance="bad"}', values: 0x20}
      - {series: 'evpn_df_build_info{job="evpn-df",instance="bad"}', values: 1x20}
      - {series: 'evpn_df_findings{instance="bad",kind="dual-df"}', values: 1x20}
      - {series: 'evpn_df_findings{instance="bad",kind="algorithm-mismatch"}', values: 1x20}
      - {series: 'evpn_df_feed_state{job="evpn-df",instance="bad",state="synced"}', values: 0x20}
      - {series: 'evpn_df_feed_state{job="evpn-df",instance="bad",state="lost"}', values: 1x20}
      - {series: 'evpn_df_segments{instance="bad"}', values: 10x20}
      - {series: 'evpn_df_df_changes_total{instance="bad"}', values: 0+10x20}
      - {series: 'evpn_df_refused_events_total{instance="bad"}', values: 0+1x20}
      - {series: 'evpn_df_journal_recording{instance="bad"}', values: 0x20}
      - {series: 'evpn_df_linux_rules_in_force{instance="bad"}', values: 0x20}
      - {series: 'evpn_df_config_accepted{instance="bad"}', values: 0x20}
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 18m
        exp_samples:
          - {labels: '{instance="bad"}', value: 10}

"""What the kernel does when the agent stops, and what the agent does when the kernel is meddled with."""

import json
import signal
import subprocess
import time

from evpn_df._service.linux.lab.traffic import Flow
from support.linux import soon

EVEN, EVERY, NONE = [1, 0, 1], [1, 1, 1], [0, 0, 0]
UNPRIVILEGED = "setpriv", "--bounding-set=-net_admin"


def test_the_kernel_ends_the_role_of_a_frozen_agent_and_split_horizon_outlives_it(pe):
    pe.start(pe.configuration(lease=1))
    soon(pe.reaching, EVEN)
    pe.lab.agents["pe1"].send_signal(signal.SIGSTOP)
    time.sleep(1.05)
    assert pe.reaching() == pe.reaching("t") == NONE
    pe.lab.agents["pe1"].send_signal(signal.SIGCONT)
    soon(pe.reaching, EVEN)


def test_a_restart_takes_the_table_over_without_losing_or_leaking_a_frame(pe):
    pe.start(pe.configuration(top='state_dir = "state"').replace("lease =", "resume = 600, lease ="))
    pe.reaching("a")
    soon(lambda: pe.reaching() + pe.reaching("t", pe.lab.mac("a")), EVEN + EVERY)

    def drops():
        return pe.lab.installed("pe1")[0].dropped_frames

    def restart():
        assert pe.lab.end("pe1", signal.SIGTERM) == 0
        pe.start(pe.path.read_text(), peer=False)
        time.sleep(0.1)

    before = drops()
    passing = [Flow("r", "pe4", 100), Flow("t", "pe2", 101, pe.lab.mac("a"))]
    copies = pe.lab.traffic.stream(restart, [*passing, Flow("r", "pe4", 101), Flow("t", "pe2", 100)], ["a"])
    assert [set(each) for each in copies.values()] == [{1}, {1}, {0}, {0}]
    assert drops()["non_df"] > before["non_df"] > 0


def test_whatever_is_flushed_is_put_back_and_what_is_not_ours_is_left_alone(pe):
    theirs = """
        table inet firewall {
            chain early { type filter hook prerouting priority raw; udp dport 4789 meta mark set 0x5a00a5a5; }
        }
        table bridge firewall {
            counter intact { }
            chain late {
                type filter hook postrouting priority 0; oifname "to-a" meta mark 0x5a00a5a5 counter name intact;
            }
        }
        """
    pe.start()
    soon(pe.reaching, EVEN)
    for number, damage in enumerate(
        (
            "flush ruleset",
            "flush table bridge evpn_df",
            "delete table inet evpn_df",
            "flush map bridge evpn_df to_port",
            "flush chain bridge evpn_df_lease stamp",
            "add table bridge evpn_df { flags dormant; }",
        ),
        1,
    ):
        pe.lab.nft("pe1", damage)
        soon(lambda: (pe.reaching(), pe.reaching("t")), (EVEN, NONE))
        assert pe.client.enforcement().restorations == number
    pe.lab.nft("pe1", theirs)
    assert pe.reaching() == EVEN
    counter = json.loads(pe.node.run("nft", "--json", "list", "counter", "bridge", "firewall", "intact"))
    assert counter["nftables"][1]["counter"]["packets"] == 2
    assert pe.client.enforcement().restorations == number

    refused = pe.lab.command("pe1", "remove-rules")
    assert refused.returncode == 2
    assert f"process {pe.lab.agents['pe1'].pid}" in refused.stderr
    pe.lab.end("pe1", signal.SIGKILL)
    assert pe.lab.command("pe1", "remove-rules").stdout.count("Deleted table") == 3
    assert sorted(pe.node.run("nft", "list", "tables").splitlines()) == [
        "table bridge firewall",
        "table inet firewall",
    ]
    assert pe.reaching("t") == EVERY
    assert pe.lab.command("pe1", "remove-rules").stdout == "Nothing was installed.\n"


def test_a_pe_whose_rules_cannot_be_written_gives_up_its_role_until_they_can(pe):
    pe.start(pe.configuration(lease=0.5))
    soon(pe.reaching, EVEN)
    assert pe.lab.is_healthy("pe1")
    with pe.node.inside():
        squatter = subprocess.Popen(
            ["nft", "--interactive"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
        )
    with squatter:
        squatter.stdin.write(b"delete table inet evpn_df; add table inet evpn_df { flags owner; }\n")
        squatter.stdin.flush()
        soon(lambda: (pe.local().df_tags, pe.local().HasField("advertised")), ("", False))
        assert not pe.lab.is_healthy("pe1")
        assert pe.reaching() == NONE
        assert (
            "The rules cannot be written"
            in pe.lab.command("pe1", "show", "--agent", pe.lab.api("pe1")).stdout
        )
    soon(lambda: (pe.reaching(), pe.lab.is_healthy("pe1")), (EVEN, True))


def test_an_agent_without_the_capability_never_claims_a_role(pe):
    pe.start(wrapper=UNPRIVILEGED)
    assert (pe.local().df_tags, pe.local().HasField("advertised"), pe.lab.is_healthy("pe1")) == (
        "",
        False,
        False,
    )
    assert "CAP_NET_ADMIN" in pe.client.enforcement().problem
    assert pe.rules() == ""

"""`check`, the dry run, `show`, the metrics, the drop-in and the demo."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from evpn_df._model.config.agent import load_config
from evpn_df._model.errors import InputError
from support.linux import obstacle, soon
from support.process import COMMAND, ROOT, run

ESI = "00:11:22:33:44:55:66:77:88:99"
HEAD = 'linux.enforce = true\nlocal.address = "192.0.2.1"\n'
SEGMENT = f'[[segment]]\nesi = "{ESI}"\n'
BESIDE_FRR = f'{HEAD}bmp.listen = "127.0.0.1:0"\n{SEGMENT}port = "p"\n'
PREFERRING = f'{BESIDE_FRR}algorithm = "highest-preference"\n'


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("linux.enforce = true", r"needs a \[local\] table"),
        (f'{HEAD}local.encapsulation = "mpls"', "no EVPN over MPLS"),
        (f"{HEAD}linux.mark_mask = 0x0f0f", "adjacent bits"),
        (HEAD + SEGMENT, "needs its port"),
        (f'{HEAD}{SEGMENT}port = "a b"', "cannot name a Linux link"),
        (f'{HEAD}{SEGMENT}port = "sixteen-letters!"', "cannot name a Linux link"),
        (f'{HEAD}{SEGMENT}port = "p"\ntags = "4094-4096"', "4095-4096 are no VLAN IDs"),
        (f'{HEAD}{SEGMENT}port = "p"\n{SEGMENT.replace("99", "98")}port = "p"', "its own VLAN IDs"),
        (BESIDE_FRR, "FRR elects by preference alone"),
        *(
            (f"{PREFERRING}{setting}", f"FRR would not tell the other PEs of {setting.split()[0]}")
            for setting in (
                "dont_preempt = true",
                "ac_df = true",
                "port_active = true",
                "fast_recovery = true",
                'redundancy = "single-active"',
                'track = [{ port = "q", decrement = 1 }]',
                'override = [{ tags = "1", algorithm = "lowest-preference" }]',
            )
        ),
    ],
    ids=lambda each: each[-28:],
)
def test_what_cannot_be_enforced_is_refused_with_the_reason(text, complaint, tmp_path):
    (tmp_path / "agent.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_config(tmp_path / "agent.toml")


def test_check_and_the_dry_run_change_nothing_and_name_what_is_missing(pe):
    lab = pe.lab
    pe.path.write_text(pe.configuration())
    assert "This machine can enforce it" in lab.command("pe1", "check", pe.path).stdout
    unprivileged = "setpriv", "--bounding-set=-net_admin"
    rules = lab.command("pe1", "serve", "--config", pe.path, "--dry-run", wrapper=unprivileged).stdout

    other = SEGMENT + 'port = "eth0"\n'
    pe.path.write_text(pe.configuration().replace("to-a", "to-aa") + other)
    refused = lab.command("pe1", "check", pe.path, wrapper=unprivileged)
    assert refused.returncode == 2
    assert [line.split(".toml: ")[1] for line in refused.stderr.splitlines()] == [
        "the capability CAP_NET_ADMIN is missing: run as root, or give the service its drop-in",
        "port 'eth0': neither it nor a VLAN device on it is in a bridge",
        "port 'to-aa': there is no such link (the nearest is 'to-a')",
    ]
    assert (pe.rules(), pe.reaching()) == ("", [1, 1, 1])
    lab.nft("pe1", rules)
    assert pe.reaching() == [0, 0, 0]


def test_show_and_the_metrics_give_what_is_installed_and_what_was_dropped(pe):
    pe.start(None, "--metrics", "127.0.0.1:9584")
    soon(lambda: pe.lab.installed("pe1")[0].forwarded_tags, "100,102")
    pe.reaching()
    pe.reaching("t")
    # It also passes beside a running agent, as the unit's reload needs.
    assert pe.lab.command("pe1", "check", pe.path).returncode == 0
    show = "show", "--agent", pe.lab.api("pe1")
    assert re.search(r"to-a +up +100,102 +192.0.2.2 +1 non-df, 3 split-horizon", run(*show).stdout)
    assert json.loads(run(*show, "--json").stdout)["linux"]["segments"] == [
        {
            "esi": pe.lab.esi("a"),
            "port": "to-a",
            "port_state": "up",
            "forwarded_tags": "100,102",
            "split_horizon": ["192.0.2.2"],
            "dropped_frames": {"non_df": 1, "split_horizon": 3, "no_lease": 0, "not_advertised": 0},
        }
    ]
    with pe.node.inside(), build_opener(ProxyHandler({})).open("http://127.0.0.1:9584/metrics") as page:
        metrics = page.read().decode().splitlines()
    esi = f'esi="{pe.lab.esi("a")}"'
    assert {
        "evpn_df_linux_rules_in_force 1.0",
        f'evpn_df_linux_forwarded_tags{{{esi},port="to-a"}} 2.0',
        f'evpn_df_linux_dropped_frames_total{{{esi},reason="split_horizon"}} 3.0',
    } <= set(metrics)
    served = set(re.findall(r"# TYPE evpn_df_linux_(\w+)", "\n".join(metrics)))
    table = (ROOT / "docs/linux.md").read_text().partition("| Metric")[2]
    assert served == {
        name for cell in re.findall(r"^\|(.*?)\|", table, re.M) for name in re.findall(r"\w+", cell)
    }
    assert set(re.findall(r"evpn_df_linux_(\w+)", (ROOT / "examples/alerts.yml").read_text())) <= served


def test_only_the_drop_in_gives_the_capability_and_it_is_all_that_the_agent_needs(pe):
    assert "CAP_NET_ADMIN" not in (ROOT / "examples/evpn-df.service").read_text()
    drop_in = (ROOT / "examples/evpn-df.service.d/linux.conf").read_text()
    granted = re.findall(r"^(\w+)=(.*)", drop_in, re.M)
    assert granted == [("CapabilityBoundingSet", "CAP_NET_ADMIN"), ("AmbientCapabilities", "CAP_NET_ADMIN")]
    pe.start(wrapper=("setpriv", "--bounding-set=-all,+net_admin", "--no-new-privs"))
    soon(pe.reaching, [1, 0, 1])


@pytest.fixture
def demo(tmp_path):
    if reason := obstacle():
        pytest.skip(reason)
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "process_group": 0}
    with subprocess.Popen([COMMAND, "demo", "--linux"], env=environment, **options) as process:
        yield process
        process.kill()
    assert not list(tmp_path.iterdir())


def test_the_demo_shows_duplicates_then_single_copies_then_a_failover(demo):
    text = demo.stdout.read()
    assert demo.wait() == 0, text
    rows = re.findall(r"^  (r|a) +pe\d +(\d) +(\d) +(\d) +(\d)", text, re.M)
    unfiltered, filtered = [("r", *"3210"), ("a", *"2211")], [("r", *"1110"), ("a", *"0111")]
    assert rows == unfiltered + filtered + filtered
    assert re.search(r"lost \d+ of them", text)


def test_the_demo_removes_everything_on_ctrl_c(demo):
    next(line for line in demo.stdout if "Starting" in line)
    children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children")
    soon(lambda: len(children.read_text().split()), 3)
    agents = children.read_text().split()
    os.killpg(demo.pid, signal.SIGINT)
    assert "Traceback" not in demo.stdout.read()
    assert demo.wait() == 130
    # One that was only just being started is ended by the kernel.
    soon(lambda: [each for each in agents if Path("/proc", each, "ns", "net").exists()], [])

"""Running the installed command, to see the JSON and the metrics that it gives and the state that it keeps."""

import json
import re
import subprocess
import urllib.request
from contextlib import contextmanager

from evpn_df.v1.feed_pb2 import Event
from release.surface import shape
from support.process import COMMAND, DATA, FABRIC, eventually, free_port, run, serving

FIRST, SECOND = "00:11:11:11:11:11:11:11:11:11", "00:22:22:22:22:22:22:22:22:22"


def document(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode in (0, 1), done.stderr
    return json.loads(done.stdout)


def offline_json(pins):
    examples, recording = pins / "examples", FABRIC / "rr2.bmp"
    events = examples / "events.jsonl"
    mixed = (examples / "two-vendors/routes.jsonl", "--config", examples / "two-vendors/fabric.toml")
    verdicts = DATA / "frr-verdicts"
    for arguments in (
        ("elect", f"--esi={FIRST}", "--algorithm=hrw", "--pe=::1,ac-df", "--pe=::2,algorithm=highest-preference"),
        ("replay", recording, "--tags=100"),
        ("replay", *mixed, "--separately"),
        ("explain", FIRST, 11, *mixed),
        ("explain", SECOND, *mixed),
        ("explain", "00:11:22:33:44:55:66:77:88:99", 2, events, "--until=2026-01-05T09:06:00Z"),
        ("what-if", *mixed, "--fail=192.0.2.1", "--add=192.0.2.3,algorithm=hrw"),
        ("what-if", *mixed, "--compare"),
        ("audit", *mixed, "--ignore=no-df"),
        ("audit", verdicts / "rr.bmp", f"--verdict=192.0.2.10={verdicts / 'pe1.json'}"),
        ("simulate", examples / "scenarios/ac-failure.toml"),
        ("simulate", examples / "scenarios/modulo-and-hrw.toml"),
    ):  # fmt: skip
        yield from shape(arguments[0], document(*arguments))


@contextmanager
def pe(pins, state, *arguments):
    with serving(
        "--config", pins / "pe.toml", "--state-dir", state, *arguments, stderr=subprocess.DEVNULL
    ) as agent:
        agent.document = lambda *command: document(*command, "--agent", agent.address)
        yield agent


def _routes():
    for esi, election in (
        (FIRST, {"algorithm": "highest-preference", "preference": 200}),
        (SECOND, {"algorithm": "hrw", "ac_df": True}),
    ):
        yield Event(es_route={"esi": esi, "originator": "192.0.2.2", "attributes": {"df_election": election}})
        for tag in (0xFFFFFFFF, 1, 2, 3):
            yield Event(ad_route={"esi": esi, "rd": f"192.0.2.2:{tag % 100}", "ethernet_tag": tag})
    yield Event(end_of_sync={})


def live_json(pins, state):
    """It leaves routes, an operator's preference and a drain in the state directory."""
    metrics = f"127.0.0.1:{free_port()}"
    with pe(pins, state, "--metrics", metrics) as agent:
        assert not agent.client.publish("nos", _routes()).refusals
        eventually(lambda: all(each.local.df_tags for each in agent.client.list_segments()))
        command = [COMMAND, "watch", "--json", "--agent", agent.address]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
            try:
                yield from shape("watch snapshot", json.loads(watch.stdout.readline()))
                yield from shape("set-preference", agent.document("set-preference", FIRST, 100))
                yield from shape("watch change", json.loads(watch.stdout.readline()))
            finally:
                watch.terminate()
        for arguments in (
            ("show",),
            ("status",),
            ("explain", SECOND, 5),
            ("undrain", FIRST),
            ("drain", SECOND),
        ):
            yield from shape(arguments[0], agent.document(*arguments))
        with urllib.request.urlopen(f"http://{metrics}/metrics") as page:
            for name, labels in re.findall(r"^(evpn_df\w+)(\{.*\})? ", page.read().decode(), re.M):
                yield f"metric {name}"
                yield from (f"metric {name} has {label}" for label in re.findall(r'(\w+)="', labels))


def kept(pins, state):
    """What an agent that starts from the directory still knows. Whether it resumes its roles is not pinned."""
    for each in document("replay", state, "--final")["segments"]:
        yield f"replayed {each['esi']} elects {[[one['df'], one['bdf'], one['tags']] for one in each['elections']]}"
    with pe(pins, state) as agent:
        for each in agent.client.list_segments():
            own = each.local
            yield f"{each.esi} has preference {own.administrative.preference}, and drained is {own.drained}"
            yield from (f"{each.esi} has {pe}" for pe in each.candidates if pe != own.address)
        yield from (f"{each.name} has {each.routes} routes" for each in agent.client.status().sources)

"""The three questions stay readable on a fabric of 500 segments, and take names and filters."""

import pytest

from evpn_df._cli.text import terminal
from support.process import DATA
from support.questions import ask, ask_json, refusal
from support.routes import PE1, PE2, PE3, PE4
from support.show import eos, saved

ESIS = [f"00:11:22:33:44:55:66:77:{number >> 8:02x}:{number & 255:02x}" for number in range(500)]


def _fabric(directory, first, second):
    """Two pairs of leaves. The first pair's ES-Import route targets differ."""
    pair = [PE3, PE4]
    *outputs, toml = saved(
        directory,
        a=eos("leaf1", PE1, {10: PE1}, [PE1], esis=first),
        b=eos("leaf2", PE2, {10: PE2}, [PE2], esis=first, es_import="11:22:33:44:55:00"),
        c=eos("leaf3", PE3, {20: PE3, 21: PE4}, pair, esis=second),
        d=eos("leaf4", PE4, {20: PE3, 21: PE4}, pair, esis=second),
        toml=f'[[segment]]\nesi = "{ESIS[0]}"\nname = "rack1-server1"',
    )
    return *outputs, "--config", toml


@pytest.fixture(scope="module")
def fabric(tmp_path_factory):
    return _fabric(tmp_path_factory.mktemp("fabric"), ESIS[:250], ESIS[250:])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return _fabric(tmp_path_factory.mktemp("small"), ESIS[:12], ESIS[-12:])


@pytest.fixture
def on_a_terminal(monkeypatch):
    monkeypatch.setattr(terminal, "_is_terminal", lambda stream: True)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("NO_COLOR", "1")


@pytest.mark.parametrize(
    "command",
    ["audit", "what-if --fail leaf3", "what-if --compare", "explain rack1-server1", "explain 01:f3 21"],
)
def test_an_answer_fits_a_screen(fabric, on_a_terminal, command):
    lines = ask(*command.split(), *fabric).stdout.splitlines()
    assert len(lines) <= 60
    assert [line for line in lines if len(line) > 80] == []


@pytest.mark.parametrize("name", ["rr2-bgp.pcap", "rr2.bmp"])
def test_explain_of_a_recording_fits_80_columns(on_a_terminal, name):
    lines = ask(
        "explain", "02:00:00:00:01", DATA / "frr-fabric" / name, "--until", 1797823081.349
    ).stdout.splitlines()
    assert [line for line in lines if len(line) > 80] == []


def test_trouble_comes_first_and_once(fabric):
    lines = ask("audit", *fabric).stdout.splitlines()
    assert lines[:3] == ["Findings", "  dual-df  250 segments", f"    rack1-server1, {ESIS[1]} and 248 more"]
    assert lines[3].startswith(f"    leaf1 ({PE1}) and leaf2 ({PE2}) each say that they are DF for VLAN 10")


def test_detail_gives_every_line(small):
    assert ask("audit", *small, "--detail").stdout.count(" each say that they are DF") == 12
    text = ask("what-if", *small, "--fail", "leaf3", "--detail").stdout
    assert all(esi in text for esi in ESIS[-12:])


@pytest.mark.parametrize(
    ("options", "segments", "findings"),
    [
        ("--pe leaf3", 12, 0),
        ("--tag 10", 12, 24),
        ("--name rack1-*", 1, 2),
        ("--esi 01:f3 --esi rack1-server1", 2, 2),
    ],
)
def test_filters(small, options, segments, findings):
    answer = ask_json("audit", *small, *options.split())
    assert (answer["segment_count"], len(answer["findings"])) == (segments, findings)
    assert ask_json("what-if", *small, *options.split(), "--algorithm", "hrw")["segment_count"] == segments


def test_a_filter_that_nothing_passes_is_no_pass(small):
    assert "no segment passes" in refusal("audit", *small, "--tag", 99)


def test_one_pe_with_two_preferences_is_refused(small):
    assert "is given both 1 and 2" in refusal(
        "what-if", *small, "--preference", "leaf1=1", "--preference", f"{PE1}=2"
    )

import pytest

from support import reference
from support.feeds import Reading, needs_tshark, tshark
from support.process import run, run_json

SIZE = ("--segments", 6, "--pes", 3, "--racks", 2, "--tags", "1-5,300", "--ac-df")
ROUTES = 6 * 3 * (6 + 2)


def generated(path, *options):
    done = run("generate", path, *options)
    assert done.returncode == 0, done.stderr
    return path


@pytest.mark.parametrize("other_routes", [0, 95])
def test_every_format_replays_alike(tmp_path, other_routes):
    formats = ("pcap", "bmp", "mrt", "jsonl")
    first, *others = (
        run_json(
            "replay", generated(tmp_path / f"a.{each}", *SIZE, "--faults", 9, "--other-routes", other_routes)
        )
        for each in formats
    )
    assert len(first["segments"]) == 6
    assert {cause["kind"] for change in first["changes"] for cause in change["causes"]} >= {
        "pe-left",
        "ad-per-evi",
    }
    for change in (change for replayed in (first, *others) for change in replayed["changes"]):
        change.pop("loading_from", None)
    assert [each | {"names": None} for each in others] == [first | {"names": None}] * 3


def test_the_fabric_elects_as_the_reference_does(tmp_path):
    segments = run_json("replay", generated(tmp_path / "a.bmp", *SIZE))["segments"]
    assert len({tuple(segment["candidates"]) for segment in segments}) == 2
    for segment in segments:
        esi, pes = bytes.fromhex(segment["esi"].replace(":", "")), segment["candidates"]
        expected = {}
        for tag in (1, 2, 3, 4, 5, 300):
            df, bdf = reference.elect(reference.HRW, esi, [reference.Pe(pe) for pe in pes], tag)
            expected.setdefault((pes[df], pes[bdf]), []).append(tag)
        assert {(each["df"], each["bdf"]): each["tags"] for each in segment["elections"]} == {
            pair: reference.tag_text(tags) for pair, tags in expected.items()
        }


def test_the_seed_decides_the_file_and_the_last_fault_stays(tmp_path):
    first, again, other = (
        generated(tmp_path / f"{name}.mrt", *SIZE, "--faults", 5, "--seed", seed).read_bytes()
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first == again != other
    standing = ROUTES - len(Reading(first).table())
    assert standing in (1, 8, 24), "one circuit, one link or one PE"


@needs_tshark
def test_tshark_reads_the_capture_without_complaint(tmp_path):
    checks = ("-o", "tcp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE")
    fields = ("bgp.evpn.nlri.rt", "tcp.checksum.status", "ip.checksum.status", "_ws.expert.severity")
    types, tcp, ip, severities = tshark(generated(tmp_path / "a.pcap", *SIZE), *fields, options=checks)
    assert (types.count("4"), len(types)) == (18, ROUTES)
    assert set(tcp) == set(ip) == {"1"}
    assert max(map(int, severities)) <= 0x200000, "nothing above a chat"


def test_standard_output_takes_the_recording():
    lines = run("generate", "-", "--format", "jsonl", *SIZE).stdout.splitlines()
    assert len(lines) == ROUTES


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kept.pcap", (), "File exists"),
        ("a.txt", (), "give --format"),
        ("a.pcap", ("--format", "csv"), "pcap, bmp, mrt, jsonl"),
        ("a.pcap", ("--tags", "1-4294967294"), "at most 1,048,576"),
        ("a.pcap", ("--tags", "4294967295"), "A-D per ES"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, name, options, message):
    (tmp_path / "kept.pcap").write_text("an incident")
    done = run("generate", tmp_path / name, *options)
    assert (done.returncode, message in done.stderr) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept.pcap": "an incident"}

import gzip

import pytest

from evpn_df import InputError
from evpn_df._feeds.tally import Tally
from evpn_df._model.events import AcState, Link, PortLink
from evpn_df._model.tags import TagSet
from evpn_df._replay.recording import read_recordings
from support.feeds import spelled_out
from support.process import ROOT, run, run_json
from support.routes import ESI, PE1, PE2

EXAMPLE = ROOT / "examples" / "events.jsonl"
ES = f'"es_route": {{"esi": "{ESI}", "originator": "{PE1}"}}'


@pytest.fixture
def read(tmp_path):
    def read(content, warnings=None):
        (tmp_path / "events").write_bytes(content if isinstance(content, bytes) else content.encode())
        return spelled_out(
            read_recordings([tmp_path / "events"], Tally(warnings.append if warnings is not None else None))
        )

    return read


def test_the_example_leaves_a_tag_without_a_df():
    document = run_json("replay", EXAMPLE)
    # HRW gives tag 1 to the second PE and tag 2 to the first.
    moves = [[(move["tags"], move["new_df"]) for move in change["moves"]] for change in document["changes"]]
    assert moves == [[("1", PE2), ("2", PE1)], [("2", PE2)], [("1", PE1), ("2", None)]]
    assert [(each["kind"], each["tags"]) for each in document["findings"]] == [("no-df", "2")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \n\n"])
def test_a_file_reads_alike_however_it_was_saved(read, encoding, line_end):
    clean = EXAMPLE.read_text()
    saved = clean.replace("\n", line_end).encode(encoding)
    assert read(saved) == read(gzip.compress(saved)) == read(clean)


def test_keys_and_values_may_be_written_loosely(read):
    batches = read(
        '{"Time": 5, "link": {"port": "et1", "state": "Down", "bandwidthMbps": "100"}}\n'
        f'{{"AC": {{"esi": " {ESI.replace(":", "")}", "tags": 7, "state": "LINK_UP"}}, "source": "nos"}}'
    )
    assert [(batch.time, batch.source, *batch.events) for batch in batches] == [
        (5, "api:file", PortLink("et1", Link.DOWN, 100)),
        (5, "api:nos", AcState(ESI, TagSet.of([7]), True)),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"es_rout": {}}', "unknown key 'es_rout'; the nearest known key is 'es_route'"),
        ('{"ad_route": {"label": -1}}', "ad_route.label: expected a whole number"),
        ('{"link": {"state": "sideways"}}', "link.state: expected one of up, down, standby"),
        ('{"peer_down": {}, "end_of_sync": {}}', "give only one of"),
        (f'{{"time": "noon", {ES}}}', "'noon' is not a time"),
        ("{}", "the event is empty"),
        ("[1]", "one JSON object on each line"),
        ("{", "is not one whole JSON object.*jq -c puts"),
        ("[{}]", "makes JSON Lines of an array"),
        ("[local]", "give a configuration to --config"),
        ('{"es_route": {"preference": 1}}', "belongs at es_route.attributes.df_election.preference"),
        ('{"link": {"up": true}}', "of esi, port, state, bandwidth_mbps"),
        ('{"ad_route": {"label": 1.5}}', "ad_route.label: expected a whole number"),
    ],
)
def test_an_error_names_the_line(read, line, message):
    with pytest.raises(InputError, match=f"events: line 3.*{message}"):
        read(f"{{{ES}}}\n\n{line}\n")


def test_what_a_data_frame_or_a_web_page_makes_of_a_line_is_read(read):
    link = '{"port": "a", "state": "up", "bandwidth_mbps": 10.0}'
    (batch,) = read(f'{{"time": "1970-01-01 00:00:05 UTC", "source":\xa0null, "link": {link}}}')
    assert (batch.time, batch.source, *batch.events) == (5, "api:file", PortLink("a", Link.UP, 10))


def test_a_markdown_fence_is_named(read):
    with pytest.raises(InputError, match=r"line 1.*remove the Markdown fence"):
        read(f"```json\n{{{ES}}}\n```\n")


def test_a_file_cut_short_yields_what_it_holds(read):
    warnings = []
    assert len(read(f"{{{ES}}}\n{{{ES[:30]}", warnings)) == 1
    assert "cut short in line 2" in warnings[0]


def test_a_file_without_a_segment_says_so():
    done = run("replay", "-", input='{"peer_down": {}}\n')
    assert (done.returncode, done.stdout, "no EVPN segment" in done.stderr) == (0, "No segments.\n", True)


def test_a_key_that_is_given_twice_is_refused(tmp_path):
    (path := tmp_path / "events").write_text(
        '{"es_route": {"esi": "00:11:22:33:44:55:66:77:88:99", "originator": "192.0.2.1", "originator": "192.0.2.2"}}'
    )
    done = run("replay", path)
    assert (done.returncode, "line 1: 'originator' is given 2 times" in done.stderr) == (2, True)

"""The page of a replay, in a browser."""

import itertools
import json

import pytest
from playwright.sync_api import expect

from evpn_df._report import finding_log, of_replay
from support.pages import START, figures, filter_by, joins, leaves, loads, recording, rows
from support.process import FABRIC, ROOT
from support.routes import ESI, PE1, PE2, PE3

FRR = json.loads((FABRIC / "expected.json").read_text())
ES1, ES2, ES3, ES4 = FRR["pe1_preference"]


def numbered(number):
    return (number + 1).to_bytes(10).hex(":")


def shown(page):
    return page.locator(".track h3").all_inner_texts()


@pytest.fixture
def frr(report):
    return report("replay", FABRIC / "rr2.bmp", "--tags", "100")


def test_the_load_and_the_changes_are_those_that_frr_chose(frr):
    chosen = [[df for (df,) in each["df"].values()] for each in FRR["checkpoints"]]
    assert loads(frr) == {
        pe: (str(chosen[0].count(pe)), str(chosen[-1].count(pe))) for pe in FRR["pes"].values()
    }
    changes = sum(old != new for pair in itertools.pairwise(chosen) for old, new in zip(*pair, strict=True))
    assert figures(frr) == {"Segments": 4, "Changes of DF": changes, "Gaps": 0, "Overlaps": 0, "Findings": 0}


def test_an_event_leads_to_its_segments_and_to_what_moved(frr):
    cause = "BGP peer 192.0.2.10 went down; the ES route of 192.0.2.10 was withdrawn"
    assert rows(frr, "#events")[-1][1:] == [cause, "4", "2"]
    frr.get_by_role("button", name=cause, exact=True).click()
    expect(frr.locator(".detail").first).to_contain_text("192.0.2.10 → 192.0.2.9 tag 100")
    frr.locator("#events").get_by_text("the ES route of 192.0.2.33 was withdrawn").first.click()
    assert shown(frr) == [ES1]
    frr.get_by_role("button", name="Show all").click()
    assert len(shown(frr)) == 4


def test_the_keyboard_reaches_every_change(frr):
    frr.get_by_role("button", name="Whole run").focus()
    detail = frr.locator(".detail").first
    for key in ("Tab", "Tab", "Enter", "ArrowRight"):
        frr.keyboard.press(key)
    expect(detail).to_contain_text("the ES route of 192.0.2.33 was withdrawn")
    frr.keyboard.press("End")
    expect(detail).to_contain_text("change 4 of 4")
    frr.keyboard.press("Escape")
    expect(detail).to_be_empty()
    expect(frr.locator(".track").first.locator(".marker").last).to_be_focused()


def test_dragging_zooms_every_timeline(frr):
    whole = frr.locator(".tick").all_inner_texts()
    lane = frr.locator(".axis .lane").first
    lane.drag_to(lane, source_position={"x": 300, "y": 8}, target_position={"x": 400, "y": 8})
    zoomed = frr.locator(".tick").all_inner_texts()
    assert whole[0] < min(zoomed) < max(zoomed) < whole[-1]
    frr.get_by_role("button", name="Whole run").click()
    assert frr.locator(".tick").all_inner_texts() == whole
    ticks = []
    for name in ("Zoom in", "Later", "Earlier", "Zoom out"):
        frr.get_by_role("button", name=name).click()
        ticks.append(frr.locator(".tick").first.inner_text())
    assert whole[0] == ticks[3] < ticks[0] == ticks[2] < ticks[1]


def test_the_tags_at_the_end_can_be_read_in_full(report, tmp_path):
    page = report("replay", recording(tmp_path, [joins(0, PE1), joins(0, PE2)]), "--tags", "1-100")
    page.get_by_text("Tags at the end").click()
    page.get_by_role("button", name="show all 50").first.click()
    assert rows(page, ".track")[0] == [PE2, PE1, "50", ", ".join(map(str, range(1, 100, 2)))]


def test_the_filters(report, tmp_path):
    other = numbered(0xABCD - 1)
    events = [joins(0, PE1), joins(0, PE2), joins(0, PE3), joins(0, PE1, other), leaves(10, PE3)]
    page = report("replay", recording(tmp_path, events), "--tags", "1-12")
    for given, expected in [
        ({"esi": "0000.ABCD"}, [other]),
        ({"esi": "", "pe": PE3}, [ESI]),
        ({"pe": "", "show": "changed"}, [ESI]),
        ({"show": "all", "tags": "13"}, []),
    ]:
        filter_by(page, **given)
        assert shown(page) == expected
    # Modulo: of 4, 5 and 6, three PEs take one each, and of two PEs the first takes 4 and 6.
    filter_by(page, esi=ESI, tags="6, 4-5")
    assert loads(page) == {PE1: ("1", "2"), PE2: ("1", "1"), PE3: ("1", "0")}
    filter_by(page, tags="6")
    assert figures(page)["Changes of DF"] == 0
    page.get_by_label("Tags", exact=True).fill("six")
    expect(page.get_by_role("status")).to_contain_text("Tags are a list such as")
    page.get_by_role("button", name="Clear").click()
    expect(page.get_by_role("status")).to_have_text("2 of 2 segments")


def test_a_tag_with_no_df_is_a_gap_and_one_that_was_never_learned_is_none(report):
    page = report("replay", ROOT / "examples" / "events.jsonl")
    expect(page.locator(".verdict")).to_contain_text("Tags were left with no DF on 1 segment.")
    page.locator(".stretch.gap").click()
    expect(page.locator(".detail")).to_contain_text(f"the ES route of {PE2} was withdrawn")
    expect(page.locator(".detail")).to_contain_text("tag 2 gap, not cleared")
    filter_by(page, tags="1")
    assert (figures(page)["Gaps"], figures(page)["Findings"]) == (0, 0)


def test_a_segment_that_loses_every_pe_has_a_gap_until_one_returns(report, tmp_path):
    events = [joins(0, PE1), joins(0, PE2), leaves(10, PE1), leaves(10, PE2), joins(12.5, PE2)]
    page = report("replay", recording(tmp_path, events), "--tags", "1-12")
    expect(page.locator(".row.gaps")).to_have_text("No DF12 tags, 2.5 s")


def test_a_pes_first_wait_is_no_gap_but_a_later_one_is(report, tmp_path):
    (tmp_path / "pe.toml").write_text(
        f'[local]\naddress = "{PE1}"\n[[segment]]\nesi = "{ESI}"\ntags = "1-4"\n'
    )
    link = [
        {"time": START + time, "link": {"esi": ESI, "state": state}}
        for time, state in ((20, "down"), (30, "up"))
    ]
    page = report("replay", recording(tmp_path, [joins(0, PE2), *link]), "--config", tmp_path / "pe.toml")
    # RFC 7432's wait is 3 s.
    expect(page.locator(".row.gaps")).to_have_text("No DF2 tags, 3 s")


def test_two_vendors_overlap(report, tmp_path):
    # The first PE gives every tag to the lowest address, itself, and the second takes the odd ones.
    (tmp_path / "pes.toml").write_text(f'[[pe]]\naddress = "{PE1}"\nprofile = "huawei-vrp"\n')
    events = recording(tmp_path, [joins(0, PE1), joins(10, PE2), leaves(40, PE2)])
    page = report("replay", events, "--tags", "1-4", "--config", tmp_path / "pes.toml")
    expect(page.locator(".row.overlaps")).to_have_text("Several DFs2 tags, 30 s")
    expect(page.locator(".title")).to_contain_text("who is elected, not who forwards")


def test_findings_that_came_and_went_are_listed_after_those_that_stand(report, tmp_path):
    events = [joins(0, PE1), joins(10, PE2, algorithm="hrw"), joins(15, PE2), joins(20, PE2, algorithm="hrw")]
    page = report("replay", recording(tmp_path, [*events, joins(22, PE2), joins(30, PE2, ac_df=True)]))
    assert [(row[0], row[3]) for row in rows(page, "#findings")] == [
        ("capability-mismatch", "Stands at the end since 00:00:30.000"),
        ("algorithm-mismatch", "Cleared 00:00:22.000 2 times, 7 s in all, from 00:00:10.000"),
    ]


def test_a_recording_that_is_cut_short_or_empty_says_so(report, tmp_path):
    (tmp_path / "cut.bmp").write_bytes((FABRIC / "rr2.bmp").read_bytes()[:-5])
    expect(report("replay", tmp_path / "cut.bmp").locator(".notice")).to_contain_text("cut short")
    page = report("replay", recording(tmp_path, [{"peer_down": {}}]))
    expect(page.locator(".verdict")).to_have_text("No segment was found.")


def test_thousands_of_segments_keep_the_document_small(report, tmp_path):
    esis = [numbered(number) for number in range(3000)]
    events = [joins(0, pe, esi) for esi in esis for pe in (PE1, PE2)] + [leaves(9, PE2, esi) for esi in esis]
    flaps = [(leaves if turn % 2 else joins)(10 + turn, PE2, esis[0]) for turn in range(2000)]
    page = report("replay", recording(tmp_path, events + flaps), "--tags", "1-10", "--final")
    assert rows(page, "#events")[1][2:] == ["3,000", "15,000"]
    assert figures(page)["Changes of DF"] == 5000
    assert page.locator("*").count() < 2500
    assert (tmp_path / "report.html").stat().st_size < 250_000
    page.locator("#tracks").get_by_role("button", name="Last").click()
    assert shown(page) == esis[-20:]


def test_what_does_not_fit_is_left_out_and_said(report, tmp_path, monkeypatch):
    monkeypatch.setattr(of_replay, "MOST_STEPS", 40)
    monkeypatch.setattr(of_replay, "MOST_SEGMENTS", 2)
    monkeypatch.setattr(finding_log, "MOST_CLEARED", 0)
    quiet = numbered(1)
    events = [joins(0, PE1), joins(0, PE1, quiet), joins(2, PE2, quiet), joins(2, PE1, numbered(2))]
    events += [joins(3, PE2, algorithm="hrw"), leaves(4, PE2)]
    flaps = [(leaves if turn % 2 else joins)(10 + turn, PE2) for turn in range(201)]
    page = report("replay", recording(tmp_path, events + flaps), "--tags", "1-10")
    notices = page.locator(".notice")
    expect(notices).to_contain_text(["changes of 1 segment were left out", "first 2 segments", "1 finding"])
    left_out = int(notices.first.inner_text().split()[2])
    page.get_by_role("article", name=ESI).locator(".marker").last.press("End")
    expect(page.locator(".detail h4")).to_contain_text(f"change {204 - left_out} of {204 - left_out}")
    expect(page.get_by_role("article", name=quiet)).not_to_contain_text("left out")
    filter_by(page, esi=ESI, tags="1-3")
    assert [end for _, end in loads(page).values()] == ["1", "2"]


def test_tag_lists_that_do_not_fit_keep_their_counts(report, tmp_path, monkeypatch):
    monkeypatch.setattr(of_replay, "MOST_CHARACTERS", 1000)
    page = report("replay", recording(tmp_path, [joins(0, PE1), joins(10, PE2)]))
    expect(page.locator(".notice")).to_contain_text("tag lists of 1 segment were cut")
    assert loads(page) == {PE1: ("4,094", "2,047"), PE2: ("0", "2,047")}
    filter_by(page, tags="4000")
    expect(page.get_by_role("status")).to_contain_text("1 not searched")


def test_routes_that_come_one_at_a_time_are_one_event(report, tmp_path):
    def attaches(time, pe):
        routes = ({"esi": ESI, "rd": f"{pe}:1", "ethernet_tag": tag} for tag in (0xFFFFFFFF, 1, 2, 3, 4))
        later = (
            {"time": START + time + turn / 10, "ad_route": route} for turn, route in enumerate(routes, 1)
        )
        return [joins(time, pe, ac_df=True), *later]

    page = report("replay", recording(tmp_path, attaches(0, PE1) + attaches(10, PE2)), "--tags", "1-4")
    assert rows(page, "#events") == [
        ["00:00:00.000", "loaded 1 segment from api:file", "1", "0"],
        ["00:00:10.000", f"{PE2} joined with modulo ac-df then more A-D routes", "1", "2"],
    ]
    assert (figures(page)["Gaps"], figures(page)["Findings"]) == (0, 0)
    page.get_by_text("1 finding came and went while the first routes arrived").click()
    assert [row[3] for row in rows(page, "#findings")] == ["Cleared 00:00:00.500 500 ms, from 00:00:00.000"]


def test_the_first_screen_of_500_segments_says_what_went_wrong_where_and_for_how_long(report, tmp_path):
    esis, hostile = [numbered(number) for number in range(500)], "<img src=x onerror=alert(1)>"
    (tmp_path / "names.toml").write_text(
        f'pe = [{{ address = "{PE2}", name = "{hostile}" }}]\nsegment = [{{ esi = "{esis[7]}", name = "db" }}]'
    )
    # A slow dump, in which no tag has a DF until the A-D routes come.
    events = [joins(at / 500, pe, esi, ac_df=True) for at, esi in enumerate(esis) for pe in (PE1, PE2)]
    events += (
        {"time": START + 2 + turn * 1.5, "ad_route": {"esi": esi, "rd": f"{pe}:1", "ethernet_tag": tag}}
        for turn, tag in enumerate((0xFFFFFFFF, 1))
        for pe in (PE1, PE2)
        for esi in esis
    )
    events += [*(leaves(4, PE2, esi) for esi in esis), leaves(20, PE1, esis[7])]
    events.append(joins(32, PE1, esis[7], ac_df=True))
    page = report("replay", recording(tmp_path, events), "--tags", "1", "--config", tmp_path / "names.toml")
    gap, failure, _ = rows(page, "#troubles")
    assert gap == [f"No DF the ES route of {PE1} was withdrawn", "db", "00:00:20.000", "12 s"]
    assert failure[0].startswith(f"{hostile} left")
    assert (failure[1].startswith("500 segments"), failure[2:]) == (
        True,
        ["00:00:04.000", "still so at the end"],
    )
    expect(page.locator("#troubles tr").last).to_be_in_viewport()
    assert (figures(page)["Gaps"], rows(page, "#events")[0][1]) == (1, "loaded 500 segments from api:file")
    page.locator("#troubles").get_by_role("button", name="No DF").click()
    assert shown(page) == ["db"]


def test_a_fault_in_the_midst_of_a_table_is_a_gap_and_the_rest_of_the_table_is_none(report, tmp_path):
    def circuit(time, tag, **more):
        return {"time": START + time, "ad_route": {"esi": ESI, "rd": f"{PE1}:1", "ethernet_tag": tag, **more}}

    events = [
        joins(0, PE1, ac_df=True),
        circuit(0, 0xFFFFFFFF),
        circuit(0.5, 1),
        circuit(1, 1, withdrawn=True),
    ]
    events += [circuit(1.25, 1), circuit(2, 2), circuit(3, 3)]
    page = report("replay", recording(tmp_path, events), "--tags", "1-3")
    expect(page.locator(".row.gaps")).to_have_text("No DF1 tag, 250 ms")
    assert [row[0].split()[:2] for row in rows(page, "#troubles")] == [["No", "DF"]]

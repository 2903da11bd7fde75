"""Which changes are one episode, and what it moved."""

from msgspec.structs import replace

from evpn_df._analysis.episodes import Episodes
from evpn_df._api.change_summary import ChangeSummary, MoveSummary
from evpn_df._model.state import Cause
from evpn_df._model.tags import count_tags
from support.routes import PE1, PE2, PE3

LEFT, JOINED = Cause("pe-left", "", PE1), Cause("pe-joined", "", PE1)
CIRCUITS = Cause("ad-per-evi", f"{PE1} withdrew A-D per EVI routes for tags 1", PE1)


def change(time, esi, *causes, moves=()):
    moves = tuple(MoveSummary(old, new, tags, count_tags(tags)) for old, new, tags in moves)
    return ChangeSummary(time, esi, causes, moves, (), (), "", ())


def gathered(*changes):
    episodes = Episodes()
    return [*episodes.add(changes), *episodes.finish()]


def segments(*changes):
    return ["".join(each.moves) for each in gathered(*changes)]


def test_a_pes_routes_are_one_episode_though_another_pes_come_between():
    other = Cause("pe-left", "", PE2)
    changes = (
        change(0, "a", CIRCUITS),
        change(0.1, "b", other),
        change(0.2, "a", LEFT),
        change(0.9, "c", LEFT),
    )
    assert segments(*changes, change(2, "d", LEFT)) == ["ac", "b", "d"]


def test_a_lost_reflector_is_one_episode_whichever_pes_it_takes_along():
    lost = Cause("peer-down", "BGP peer 192.0.2.101 went down")
    assert segments(change(0, "a", lost, LEFT), change(0, "b", lost, Cause("pe-left", "", PE2))) == ["ab"]


def test_a_quick_flap_is_told_in_its_order():
    flap = [change(turn / 10, "a", JOINED if turn % 2 else LEFT) for turn in range(4)]
    assert [list(each.causes) for each in gathered(*flap)] == [[LEFT], [JOINED], [LEFT], [JOINED]]


def test_flaps_of_different_segments_share_their_episodes_while_each_keeps_its_order():
    flaps = [change(0, esi, cause) for esi in "abc" for cause in (LEFT, JOINED)]
    assert segments(*flaps) == ["abc", "abc"]
    assert segments(*flaps, change(0, "a", LEFT), change(0, "a", JOINED)) == ["abc", "abc", "a", "a"]


def test_a_cause_that_never_rests_is_told_again_and_again():
    assert len(gathered(*(change(turn / 2, str(turn), LEFT) for turn in range(200)))) == 4


def test_a_tag_counts_once_from_where_it_was_to_where_it_ends():
    (episode,) = gathered(
        change(0, "a", CIRCUITS, moves=[(PE1, None, "1-4"), (PE2, PE3, "9")]),
        change(0, "a", LEFT, moves=[(None, PE2, "1-3"), (PE3, PE2, "9"), (PE1, PE2, "5")]),
    )
    assert [(each.old_df, each.new_df, each.size, each.tags) for each in episode.flows()] == [
        (PE1, None, 1, "4"),
        (PE1, PE2, 4, "1-3,5"),
    ]


def test_a_live_reader_hears_of_a_fault_before_a_long_table_has_ended():
    table = [replace(change(turn, str(turn), JOINED), loading=True, loading_from="rr") for turn in range(9)]
    changes = [*table[:2], change(1.5, "a", LEFT), *table[2:]]
    assert ["".join(each.moves) for each in Episodes(live=True).add(changes)] == ["a"]
    assert segments(*changes) == ["012345678", "a"]

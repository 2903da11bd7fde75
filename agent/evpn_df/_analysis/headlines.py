"""An episode in a sentence, for the terminal and the report."""

from collections.abc import Collection, Sequence

from evpn_df._analysis.episodes import Episode, Flow
from evpn_df._model.address import Address, address_order
from evpn_df._model.names import Names
from evpn_df._model.text import counted, listed, printable

_VERBS = {"pe-left": "left", "pe-joined": "joined"}
_MOST_PES = 3


def place(esis: Collection[str], names: Names) -> str:
    return names.full(next(iter(esis))) if len(esis) == 1 else counted(len(esis), "segment")


def _who(pes: Collection[str], names: Names) -> str:
    if len(pes) > _MOST_PES:
        return counted(len(pes), "PE")
    *others, last = map(names.full, sorted(map(Address, pes), key=address_order))
    return f"{', '.join(others)} and {last}" if others else last


def headline(episode: Episode, flows: Sequence[Flow], names: Names) -> tuple[str, list[str]]:
    """Who did what, where, and how many tags that moved. Then the causes that this leaves unsaid."""
    everywhere = place(episode.moves, names)
    if episode.loading:
        size = counted(len(episode.moves), "segment")
        if not episode.loading_from:
            return f"started with {size}", []
        return f"loaded {size} from {printable(episode.loading_from)}", []
    messages: dict[str, list[str]] = {each.kind: [] for each in episode.causes}
    for cause in episode.causes:
        messages[cause.kind].append(names.in_text(printable(cause.message)))
    deeds = [
        f"{_who(pes, names)} {verb} {place(set().union(*pes.values()), names)}"
        for kind, verb in _VERBS.items()
        if (pes := episode.pes.get(kind))
    ]
    rest = [message for kind, each in messages.items() if kind not in episode.pes for message in each]
    of_pes = [message for kind, each in messages.items() if kind in episode.pes for message in each]
    if deeds:
        what = ", and ".join(deeds)
        if len(messages.get("pe-joined", ())) == 1:
            rest.append(f"with {messages['pe-joined'][0].rpartition(' joined with ')[2]}")
        rest += messages.get("pe-changed", ())[:1]
    elif len(of_pes) == 1 or (of_pes and len(episode.moves) == 1 and len(of_pes) <= _MOST_PES):
        what = f"{'; '.join(of_pes)} on {everywhere}"
    elif of_pes:
        actors = {pe for each in episode.pes.values() for pe in each}
        lost = {each.is_loss() for each in episode.causes if each.kind.startswith("ad-")}
        verb = "changed routes" if "pe-changed" in messages or len(lost) > 1 else None
        verb = verb or f"{'withdrew' if True in lost else 'advertised'} A-D routes"
        what = f"{_who(actors, names)} {verb} on {everywhere}"
    else:
        what, rest = f"on {everywhere}, {listed(rest, '; ') or 'the election changed'}", []
    moved = sum(each.size for each in flows)
    return f"{what}: {counted(moved, 'tag') if moved else 'no tag'} moved", rest

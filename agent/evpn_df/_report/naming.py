"""Puts names into the report of a replay. That is gathered by address and ESI, since a name may be learned late."""

from collections import Counter
from functools import cache

from evpn_df._model.names import Names
from evpn_df._report.content import Move, Pes, Report, Share


def name_everything(report: Report, names: Names) -> None:
    uses = Counter(names.short(address) for _, address in report.pes)
    # The page tells PEs apart by what it calls them.
    labels = {pe: names.short(pe) if uses[names.short(pe)] == 1 else names.full(pe) for _, pe in report.pes}
    text = cache(names.in_text)

    def named(pes: Pes) -> Pes:
        return tuple(labels.get(pe, pe) for pe in pes)

    report.pes = [(label, address) for address, label in labels.items()]
    for track in report.tracks:
        track.name = names.short(track.esi)
        track.about = list(map(text, track.about))
        track.final = [
            Share(named(each.pes), each.tags, each.bdf and labels.get(each.bdf, each.bdf))
            for each in track.final
        ]
        for step in track.steps:
            step.causes, step.notes = list(map(text, step.causes)), list(map(text, step.notes))
            step.moves = [Move(named(each.old), named(each.new), each.tags) for each in step.moves]
            step.load = {labels[pe]: count for pe, count in step.load.items()}
    for finding in report.findings:
        finding.message, finding.pes = text(finding.message), named(finding.pes)

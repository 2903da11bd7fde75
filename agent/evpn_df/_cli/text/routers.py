"""What the routers' own output says, for people."""

from collections.abc import Iterator, Sequence

from evpn_df._analysis.routers.accounts import Account, SegmentAccount, ServiceAccount
from evpn_df._cli.text.findings import MOST_LISTED
from evpn_df._cli.text.terminal import paragraph, table
from evpn_df._model.names import Names
from evpn_df._model.tags import TagSet, abridged
from evpn_df._model.text import counted, listed


def _label(router: Account, names: Names) -> str:
    return names.short(router.pe) if router.pe else router.name or router.file


def router_lines(routers: Sequence[Account], names: Names, detail: bool) -> Iterator[str]:
    shown = routers if detail else routers[: 2 * MOST_LISTED]
    rows = [
        (
            each.name or (names.pes.get(each.pe) if each.pe else None) or each.file.rpartition("/")[2],
            each.pe,
            each.vendor,
            len(each.segments),
            sum(one.state == "up" for one in each.segments),
        )
        for each in shown
    ]
    yield from table(("ROUTER", "PE", "VENDOR", "SEGMENTS", "UP"), rows) if rows else ()
    if len(shown) < len(routers):
        yield f"  And {counted(len(routers) - len(shown), 'more router')}, which --detail lists."
    inferred: dict[tuple[str, str], list[str]] = {}
    for each in (each for each in routers if each.elects_on):
        inferred.setdefault((str(each.elects_on), " or the ".join(each.ruled_out)), []).append(
            _label(each, names)
        )
    for (number, others), labels in inferred.items():
        who = listed(list(dict.fromkeys(labels)), most=len(labels) if detail else 4)
        yield from paragraph(
            f"The DFs of {who} fit the {number.upper()}, and not the {others.upper().replace(' OR THE ', ' or the ')}."
        )
    for each in routers if detail else ():
        for segment in each.segments:
            yield from said_lines(each, segment, names, True, f" on {names.short(segment.esi)}")


def said_lines(
    router: Account, segment: SegmentAccount, names: Names, detail: bool, where: str = ""
) -> Iterator[str]:
    pes = ", ".join(names.short(pe) + " (not counted)" * (pe in segment.not_counted) for pe in segment.pes)
    state = ", ".join(filter(None, (segment.state.replace("routes", "its BGP table"), segment.algorithm)))
    head = f"{_label(router, names)} ({router.vendor}){where}: {state}"
    yield from paragraph(f"{head}; PEs {pes}" if pes else head, hanging="    ")
    by_role: dict[str, list[ServiceAccount]] = {}
    for each in segment.services:
        role = f"{names.short(each.df)} is DF" if each.df else "it is DF" if each.is_df else "it is not DF"
        by_role.setdefault(role, []).append(each)
    for role, services in by_role.items():
        yield from paragraph(f"{role} for {_services(services, detail)}", "    ", "  ")


def _services(services: Sequence[ServiceAccount], detail: bool) -> str:
    words = []
    for scale, texts in (
        ("VLAN", [each.vlans for each in services]),
        ("EVI", [each.evis for each in services]),
    ):
        if tags := TagSet.parse(",".join(filter(None, texts))):
            words.append(
                f"{scale}{'s' * (tags.count > 1)} {str(tags) if detail else abridged(str(tags), 40)}"
            )
    words += (each.name for each in services if each.name and not each.vlans)
    return listed(words, most=len(words) if detail else 4) or "the whole segment"

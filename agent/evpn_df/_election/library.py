"""What `evpn_df` exports."""

from collections.abc import Iterable, Mapping

from evpn_df._election.one_off import Pe, elect_once
from evpn_df._election.summary import Election, Segment, Signal, summarise
from evpn_df._model.config.document import from_table
from evpn_df._model.config.election import Config
from evpn_df._model.df_election import PORT_ACTIVE, parse_algorithm
from evpn_df._model.errors import InputError
from evpn_df._model.esi import parse_esi
from evpn_df._model.state import Finding
from evpn_df._model.tags import TagSet, parse_tags

__all__ = ["Election", "Finding", "InputError", "Pe", "Segment", "Signal", "elect"]


def elect(
    esi: str,
    tags: str | int | Iterable[int],
    algorithm: str,
    pes: Iterable[Pe | str],
    *,
    port_active: bool = False,
    services: Iterable[Mapping[str, object]] = (),
) -> Segment:
    """Elect the DF and BDF for each tag of one segment.

    `tags` is a list such as "1-100,200", or numbers. `algorithm` is "modulo", "hrw", "highest-preference" or
    "lowest-preference". A PE is a `Pe`, or text as on the command line: "192.0.2.1,preference=200,dp".
    `services` have the keys of `[[service]]`, as in {"tags": "1-100", "vni_base": 10000}: they group tags into
    bundles, and give the VNI or EVI that a PE's profile may elect on.
    Raises `InputError` for a value that cannot be used.
    """
    state = elect_once(
        parse_esi(esi),
        parse_tags(_as_text(tags)),
        parse_algorithm(algorithm),
        PORT_ACTIVE if port_active else 0,
        [pes] if isinstance(pes, str) else pes,
        from_table({"service": list(services)}, Config),
    )
    summary = summarise(state)
    return Segment(**{field: getattr(summary, field) for field in Segment.__struct_fields__})


def _as_text(tags: str | int | Iterable[int]) -> str:
    if isinstance(tags, str | int):
        return str(tags)
    if isinstance(tags, range) and tags and tags.step == 1:
        return f"{tags[0]}-{tags[-1]}"
    return str(TagSet.of(tags))

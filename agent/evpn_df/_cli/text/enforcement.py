"""What an agent has put into the Linux kernel."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from evpn_df._cli.text.terminal import styled, table
from evpn_df._model.tags import abridged
from evpn_df._model.text import printable

if TYPE_CHECKING:
    from evpn_df.v1.linux_pb2 import GetEnforcementResponse

MODES = {"alone": "alone", "frr": "beside FRR", "api": "with a subscriber that advertises"}
_REASONS = ("non_df", "split_horizon", "no_lease", "not_advertised")


def enforcement_document(answer: "GetEnforcementResponse", esis: Collection[str]) -> dict[str, Any]:
    """For these segments."""
    segments = [
        {
            "esi": each.esi,
            "port": each.port,
            "port_state": each.port_state,
            "forwarded_tags": each.forwarded_tags,
            "split_horizon": list(each.split_horizon),
            "dropped_frames": {reason: each.dropped_frames[reason] for reason in _REASONS},
        }
        for each in answer.segments
        if each.esi in esis
    ]
    return {
        "mode": answer.mode,
        "problem": answer.problem or None,
        "inherited": answer.inherited,
        "lease_seconds": answer.lease_seconds,
        "restorations": answer.restorations,
        "segments": segments,
    }


def enforcement_lines(document: dict[str, Any]) -> list[str]:
    lines = [f"Enforced on Linux, {MODES.get(document['mode'], document['mode'])}"]
    if document["problem"]:
        lines.append(styled(printable(f"  The rules cannot be written: {document['problem']}"), "red"))
    elif document["inherited"]:
        lines.append("  The last agent's rules stay in force until the feeds have synced.")
    elif not document["lease_seconds"]:
        effect = (
            "no flooded frame is blocked as non-DF" if document["mode"] == "frr" else "it is DF for nothing"
        )
        lines.append(styled(f"  The lease has run out, so {effect}.", "red"))
    rows = []
    for each in document["segments"]:
        drops = (
            f"{count:,} {reason.replace('_', '-')}"
            for reason, count in each["dropped_frames"].items()
            if count
        )
        rows.append(
            (
                each["port"],
                each["port_state"],
                abridged(each["forwarded_tags"], 24) or None,
                ", ".join(each["split_horizon"]) or None,
                ", ".join(drops) or None,
            )
        )
    return lines + table(("PORT", "STATE", "FORWARDS", "SPLIT HORIZON", "DROPPED"), rows)

"""Where a router's BMP is known to differ from its own table. docs/routers.md has the evidence."""

import re
from collections.abc import Callable, Sequence

from evpn_df._feeds.bgp.update import UpdateDecoder
from evpn_df._feeds.tally import Speaker
from evpn_df._model.events import Event
from evpn_df._model.routes import EsRoute, View
from evpn_df._model.vpn import rd_address

_MOST_REMEMBERED = 1 << 17
_NEVER_ANNOUNCED = {
    View.ADJ_RIB_IN: (
        "FRR's post-policy view reports a route so if its next hop is not the peer's address, or if policy rejects "
        "it, and does not correct the first case until BMP reconnects: monitor only the pre-policy view"
    ),
    View.ADJ_RIB_IN_PRE: (
        "FRR's pre-policy view reports every announcement so without `soft-reconfiguration inbound`: set that"
    ),
}


def keeps_no_stale_routes(speaker: Speaker) -> bool:
    """FRR 8.4 offers graceful restart for EVPN, but is no helper for it."""
    return bool(re.match(r"FRRouting [78]\.", speaker.software))


class KnownFaults:
    def __init__(self, speaker: Speaker, warn: Callable[[str], None]) -> None:
        self._speaker, self._warn = speaker, warn
        self._warned: set[str] = set()
        self._announced: set[int] = set()
        self._has_post_policy = False

    def check_view(self, view: View, declares_path_ids: bool) -> None:
        if "gobgp" not in f"{self._speaker.name} {self._speaker.software}".lower():
            return
        remedy = 'set route-monitoring-policy = "local-rib"'
        if view is View.ADJ_RIB_IN:
            self._once("", f"GoBGP's post-policy view never withdraws a route of its first dump: {remedy}")
        elif view is View.ADJ_RIB_IN_PRE and declares_path_ids:
            self._once(
                "",
                "with ADD-PATH, GoBGP's pre-policy view dumps routes without path identifiers and withdraws them "
                f"with, so withdrawn routes stay: {remedy}",
            )

    def check(self, table: UpdateDecoder, events: Sequence[Event]) -> None:
        view = table.peer.view
        if not self._speaker.software.startswith("FRRouting"):
            self.check_view(view, table.path_ids)
            return
        for route in events:
            if (
                type(route) is EsRoute
                and view in _NEVER_ANNOUNCED
                and len(self._announced) < _MOST_REMEMBERED
            ):
                key = hash((route.peer, route.esi, route.originator))
                if route.attributes:
                    self._announced.add(key)
                    self._has_post_policy |= view is View.ADJ_RIB_IN
                elif key not in self._announced and not self._is_harmless(route):
                    self._once(
                        f"the ES route of {route.originator} on {route.esi} is withdrawn, but was never announced, "
                        "so PEs may be missing. ",
                        _NEVER_ANNOUNCED[view],
                    )

    def _is_harmless(self, route: EsRoute) -> bool:
        """A router rejects its own routes when they are reflected, and a post-policy view overrides the other."""
        is_own = self._speaker.identifier in (route.originator, rd_address(route.rd))
        return is_own or (self._has_post_policy and route.peer.view is View.ADJ_RIB_IN_PRE)

    def _once(self, sample: str, fault: str) -> None:
        if fault not in self._warned:
            self._warned.add(fault)
            self._warn(sample + fault)

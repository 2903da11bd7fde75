"""What a configuration leaves out that other routers need in this PE's A-D routes."""

from collections.abc import Callable

from evpn_df._model.config.election import Config
from evpn_df._model.services import Service, ServiceType
from evpn_df._model.tags import ALL_VLANS, TagSet, abridged


def unusable_routes(config: Config) -> list[str]:
    """A warning for each thing that is missing."""
    assert config.local is not None
    # A port-active segment without tags is a layer 3 port, whose ES route is enough (RFC 9786 §2.2).
    bridged = [each for each in config.segments if each.tags or config.tags or not each.port_active]
    lists = {each.tags or config.tags or ALL_VLANS for each in bridged}
    tags = TagSet.from_ranges(span for each in lists for span in each.ranges)

    def lacking(given: Callable[[Service], object]) -> str:
        served = (each for each in config.services if given(each) or each.type is ServiceType.I_SID)
        return abridged(str(tags - TagSet.from_ranges(span for each in served for span in each.tags.ranges)))

    found = []
    if missing := lacking(lambda each: each.route_target or each.route_target_base):
        found.append(
            f"the A-D routes for tags {missing} would have no route target, so no router would import them: "
            "give a [[service]] with route_target or route_target_base"
        )
    if config.local.encapsulation == "mpls":
        if missing := lacking(lambda each: each.label or each.label_base is not None):
            found.append(
                f"the A-D per EVI routes for tags {missing} would have MPLS label 0: "
                "give a [[service]] with label or label_base"
            )
        # RFC 7432 §8.3.1.1: all-active needs it, for split horizon.
        if bare := [each.esi for each in bridged if not each.esi_label and not each.single_active]:
            more = f" and {len(bare) - 1:,} more" if len(bare) > 1 else ""
            found.append(
                f"segment {bare[0]}{more}: the MPLS ESI label would be 0, so the other PEs could not keep a "
                "frame from returning to the segment: give esi_label"
            )
    return found

"""Services: how tags are grouped for election, and which A-D per EVI routes stand for them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from functools import lru_cache
from itertools import chain
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from evpn_df._model.address import Address
from evpn_df._model.errors import InputError
from evpn_df._model.tags import MAX_TAGS_PER_SEGMENT, TagSet
from evpn_df._model.vpn import Rd, RouteTarget, parse_route_target, rd_number

_MAXIMA = {"vni": 0xFFFFFF, "evi": 0xFFFFFF, "label": 0xFFFFF}
_Number = Annotated[int, Meta(ge=0, le=0xFFFFFF)]


def mpls_field(label: int) -> int:
    """The label in the top 20 bits of a 24-bit field (RFC 7432 erratum 5554)."""
    return label << 4


class ServiceType(StrEnum):
    VLAN_BASED = "vlan-based"
    VLAN_BUNDLE = "vlan-bundle"
    VLAN_AWARE_BUNDLE = "vlan-aware-bundle"
    VPWS = "vpws"
    I_SID = "i-sid"


_BUNDLES = (ServiceType.VLAN_BUNDLE, ServiceType.VLAN_AWARE_BUNDLE)
_UNTAGGED = (ServiceType.VLAN_BASED, ServiceType.VLAN_BUNDLE)


class Service(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A `[[service]]`: one bundle, or one service per tag. A key ending in `_base` has the tag added to it."""

    tags: TagSet
    type: ServiceType = ServiceType.VLAN_BASED
    vni: _Number | None = None
    vni_base: _Number | None = None
    evi: _Number | None = None
    evi_base: _Number | None = None
    label: _Number | None = None
    label_base: _Number | None = None
    route_target: RouteTarget | None = None
    route_target_base: RouteTarget | None = None

    def __post_init__(self) -> None:
        if not self.tags:
            raise InputError("a service has no tags: expected a list such as 1-100,200")
        for key in (*_MAXIMA, "route_target"):
            fixed, base = getattr(self, key), getattr(self, f"{key}_base")
            if fixed is not None and base is not None:
                raise InputError(f"give {key} or {key}_base, not both")
            if fixed is not None and self.type is ServiceType.VLAN_BASED and self.tags.count > 1:
                raise InputError(
                    f"the VLAN-based services {self.tags} cannot share one {key}: use {key}_base, "
                    'or type = "vlan-bundle" if they are one service'
                )
        last = self.circuit(self.tags.highest)
        for key, maximum in _MAXIMA.items():
            if (getattr(last, key) or 0) > maximum:
                raise InputError(
                    f"tag {last.tag} would have {key} {getattr(last, key)}: the most is {maximum}"
                )

    def circuit(self, tag: int) -> "Circuit":
        """The attachment circuit that carries one of this service's tags."""
        if self.type is ServiceType.VLAN_BUNDLE:
            tag = self.tags.lowest
        instance = self.tags.lowest if self.type in _BUNDLES else tag
        target = self.route_target
        if self.route_target_base:
            administrator, _, number = self.route_target_base.partition(":")
            target = parse_route_target(f"{administrator}:{int(number) + instance}")
        return Circuit(
            self,
            tag,
            self.vni if self.vni_base is None else self.vni_base + tag,
            self.evi if self.evi_base is None else self.evi_base + instance,
            self.label if self.label_base is None else self.label_base + tag,
            target,
        )

    def circuits(self) -> Iterator["Circuit"]:
        return map(self.circuit, (self.tags.lowest,) if self.type is ServiceType.VLAN_BUNDLE else self.tags)


class Circuit(NamedTuple):
    """What one A-D per EVI route stands for: a tag, or a whole VLAN bundle under its lowest tag."""

    service: Service
    tag: int
    vni: int | None
    evi: int | None
    label: int | None
    route_target: RouteTarget | None

    @property
    def ethernet_tag(self) -> int:
        """The Ethernet Tag ID of its route (RFC 7432 §6, RFC 8214 §3, RFC 8365 §5.1.3)."""
        if self.service.type in _UNTAGGED:
            return 0
        if self.service.type is ServiceType.VLAN_AWARE_BUNDLE and self.service.vni_base is not None:
            return self.service.vni_base + self.tag
        return self.tag

    @property
    def rd_number(self) -> int:
        """The number in the RD of its route: the EVI, else the tag, folded into 1-65535."""
        number = self.evi or (self.service.tags.lowest if self.service.type in _BUNDLES else self.tag)
        return (number - 1) % 0xFFFF + 1

    def is_contradicted_by(self, label: int | None, targets: Sequence[RouteTarget]) -> bool:
        """Whether a route says that it is another service's. One sign in its favour is enough to keep it."""
        signs = []
        if self.route_target and targets:
            signs.append(self.route_target in targets)
        if self.vni is not None and label:
            signs.append(label in (self.vni, mpls_field(self.vni), mpls_field(self.label or 0)))
        return bool(signs) and not any(signs)

    def route(self, identifier: Address, vxlan: bool) -> tuple[Rd, int, int, tuple[RouteTarget, ...]]:
        """The RD, Ethernet Tag ID, label field and route targets with which a PE advertises it."""
        return (
            Rd(f"{identifier}:{self.rd_number}"),
            self.ethernet_tag,
            (self.vni or 0) if vxlan else mpls_field(self.label or 0),
            (self.route_target,) if self.route_target else (),
        )


class ServiceMap:
    """Every configured circuit, indexed by what a route can name it by."""

    def __init__(self, services: Sequence[Service]) -> None:
        if sum(service.tags.count for service in services) > MAX_TAGS_PER_SEGMENT:
            raise InputError(f"the services may cover at most {MAX_TAGS_PER_SEGMENT:,} tags in all")
        self.bundles = tuple(service for service in services if service.type in _BUNDLES)
        self.vpws_tags = TagSet.from_ranges(
            span for service in services if service.type is ServiceType.VPWS for span in service.tags.ranges
        )
        self.has_i_sids = any(service.type is ServiceType.I_SID for service in services)
        spans = sorted((*span, index) for index, each in enumerate(self.bundles) for span in each.tags.ranges)
        self._firsts, self._lasts, self._spanned = ([span[column] for span in spans] for column in range(3))
        self._by_tag: dict[int, Circuit] = {}
        # An untagged service is indexed under Ethernet Tag ID 0, any other under each ID that may name it.
        self._by_key: dict[tuple[str, object, int], list[Circuit]] = defaultdict(list)
        for service in services:
            for circuit in service.circuits():
                self._index(circuit)
        self._targets = {tag: each.route_target for tag, each in self._by_tag.items() if each.route_target}
        self._evpn_targets = {
            tag: target
            for tag, target in self._targets.items()
            if self._by_tag[tag].service.type is not ServiceType.I_SID
        }

    def _index(self, circuit: Circuit) -> None:
        service = circuit.service
        for tag in service.tags if service.type is ServiceType.VLAN_BUNDLE else (circuit.tag,):
            if self._by_tag.setdefault(tag, circuit) is not circuit:
                raise InputError(f"tag {tag} is in two services: a tag may be in one only")
        ids = (0,) if service.type in _UNTAGGED else {circuit.tag, circuit.ethernet_tag}
        for kind, key in (("target", circuit.route_target), ("vni", circuit.vni), ("evi", circuit.evi)):
            if key is not None:
                for ethernet_tag in ids:
                    self._by_key[kind, key, ethernet_tag].append(circuit)

    def circuit(self, tag: int) -> Circuit | None:
        return self._by_tag.get(tag)

    def circuit_tags(self, tag: int) -> TagSet:
        """All the tags that share a circuit with this one."""
        circuit = self._by_tag.get(tag)
        if circuit and circuit.service.type is ServiceType.VLAN_BUNDLE:
            return circuit.service.tags
        return TagSet(((tag, tag),))

    def bundles_touching(self, tags: TagSet) -> list[Service]:
        found = {
            index
            for first, last in tags.ranges
            for index in self._spanned[bisect_left(self._lasts, first) : bisect_right(self._firsts, last)]
        }
        return [self.bundles[index] for index in sorted(found)]

    def whole_circuits(self, tags: TagSet) -> TagSet:
        """These tags, with the rest of every VLAN bundle that they touch."""
        touched = self.bundles_touching(tags) if self.bundles else ()
        more = [each.tags.ranges for each in touched if each.type is ServiceType.VLAN_BUNDLE]
        return TagSet.from_ranges(chain(tags.ranges, *more)) if more else tags

    def route_targets(self, tags: Iterable[int], with_i_sids: bool) -> tuple[RouteTarget, ...]:
        """Those of these tags' services, each once."""
        targets = self._targets if with_i_sids else self._evpn_targets
        return tuple(filter(None, dict.fromkeys(map(targets.get, tags)))) if targets else ()

    def agrees_with(self, other: "ServiceMap", tags: Iterable[int]) -> bool:
        """Whether both give these tags the same circuits."""
        return self is other or [*map(self._by_tag.get, tags)] == [*map(other._by_tag.get, tags)]

    def resolve(self, rd: Rd, ethernet_tag: int, label: int, targets: Sequence[RouteTarget]) -> int | None:
        """The tag of the circuit that an A-D per EVI route stands for: by route target, else VNI, else EVI.

        The number in an RD and the Ethernet Tag ID may agree by chance, so the route must not contradict them.
        """
        if self._by_key:
            keys = [*(("target", target) for target in targets), ("vni", label), ("evi", rd_number(rd))]
            for route_id in (ethernet_tag, 0) if ethernet_tag else (0,):
                for kind, key in keys:
                    found = self._by_key.get((kind, key, route_id), ())
                    if len(found) == 1 and not (
                        kind == "evi" and found[0].is_contradicted_by(label, targets)
                    ):
                        return found[0].tag
        circuit = self._by_tag.get(ethernet_tag)
        if circuit is None:
            return ethernet_tag or None
        # Beside an Ethernet Tag ID the label may be a local VNI (RFC 8365 §5.1.3), so alone it refutes nothing.
        foreign = circuit.is_contradicted_by(None, targets) and circuit.is_contradicted_by(label, targets)
        return None if foreign else circuit.tag


@lru_cache(maxsize=8)
def service_map(services: tuple[Service, ...]) -> ServiceMap:
    return ServiceMap(services)

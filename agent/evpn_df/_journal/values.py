"""Checking the values in a journal from elsewhere. Its checksums show only that it is as it was written."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

from msgspec import Struct

from evpn_df._model.address import Address, parse_address
from evpn_df._model.attributes import Attributes
from evpn_df._model.checkpoint import Checkpoint
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.esi import Esi, parse_any_esi
from evpn_df._model.events import Batch
from evpn_df._model.routes import AdPath, AdRoute
from evpn_df._model.tags import TagSet
from evpn_df._model.vpn import Rd, RouteTarget, parse_rd, parse_route_target

_Test = Callable[[Any], bool]

_PARSERS: dict[object, Callable[[Any], object]] = {
    Address: parse_address,
    Esi: parse_any_esi,
    Rd: parse_rd,
    RouteTarget: parse_route_target,
    TagSet: lambda tags: TagSet.parse(str(tags)),
}
_BITS = {
    "algorithm": 5,
    "capabilities": 16,
    "preference": 16,
    "drain_preference": 16,
    "tunnel_type": 16,
    "label": 24,
    "ethernet_tag": 32,
    "path_id": 32,
    "carving_time": 48,
}
_MOST_SECONDS = 1 << 37
_MOST_REMEMBERED = 1 << 16


class ValueCheck:
    """Its methods raise InputError."""

    def __init__(self) -> None:
        self._passed: set[object] = set()

    def batch(self, batch: Batch) -> None:
        _require(batch.time, float, "time")
        passed = self._passed
        if len(passed) > _MOST_REMEMBERED:
            passed.clear()
        for event in batch.events:
            if type(event) is AdRoute:
                path = event.rd, event.ethernet_tag, event.label, event.attributes, event.path_id
                if path in passed and event.esi in passed:
                    continue
                passed.update((path, event.esi))
            _require(event, type(event), "event")

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        _require(checkpoint, Checkpoint, "checkpoint")
        sources = {source.name for source in checkpoint.sources}
        for record in checkpoint.segments:
            named = {held.source for held in record.es_routes} | {held.source for held in record.ad_routes}
            if not named <= sources or any(
                held.route.attributes is None or held.route.esi != record.esi for held in record.es_routes
            ):
                raise InputError(f"the routes of segment {record.esi} do not fit the checkpoint")


def _require(value: object, kind: type, name: str) -> None:
    if not _test(kind, name)(value):
        raise InputError(f"the {name} {quoted(value)} holds a value that is out of range")


@cache
def _test(kind: Any, name: str) -> _Test:
    """A test of what the decoder leaves unchecked in a value of this type, under this field name."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind in _PARSERS:
        parse = _PARSERS[kind]
        return lru_cache(_MOST_REMEMBERED)(lambda value: parse(value) == value)
    if origin is Annotated:
        return _test(arguments[0], name)
    if origin in (Union, UnionType):
        tests = {each: _test(each, name) for each in arguments if each is not NoneType}
        first = next(iter(tests.values()))
        return lambda value: value is None or tests.get(type(value), first)(value)
    if origin is dict:
        entry = _test(arguments[1], name)
        return lambda value: all(map(entry, value.values()))
    if origin in (list, set, Sequence) or (origin is tuple and arguments[-1] is ...):
        item = _test(arguments[0], name)
        return lambda value: all(map(item, value))
    if origin is tuple:
        items = [_test(each, name) for each in arguments]
        return lambda value: all(test(each) for test, each in zip(items, value, strict=True))
    if kind is int:
        return range(1 << _BITS.get(name, 64)).__contains__
    if kind is float:
        return lambda value: abs(value) < _MOST_SECONDS
    if kind is bytes:
        return lambda value: len(value) in (0, 6)
    if isinstance(kind, type) and issubclass(kind, Struct | tuple):
        hints = get_type_hints(kind)
        fields = [(field, _test(hints[field], field)) for field in getattr(kind, "__struct_fields__", hints)]

        def test(value: object) -> bool:
            return all(each(getattr(value, field)) for field, each in fields)

        return lru_cache(_MOST_REMEMBERED)(test) if kind in (AdPath, Attributes) else test
    return lambda value: True

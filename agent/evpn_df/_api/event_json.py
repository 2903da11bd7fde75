"""An event from JSON: protobuf's mapping, with the liberties that a person takes when writing it by hand."""

import re
from collections.abc import Iterator
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from evpn_df._api.events import event_from
from evpn_df._model.errors import InputError, nearest, quoted
from evpn_df._model.events import Event
from evpn_df.v1 import feed_pb2

_WORD_BREAK = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|-")
_BITS = {FieldDescriptor.TYPE_UINT32: 32, FieldDescriptor.TYPE_UINT64: 64}


def event_from_json(fields: dict[str, object]) -> Event:
    return event_from(feed_pb2.Event(**_arguments(fields, feed_pb2.Event.DESCRIPTOR, "")))


def _arguments(fields: object, descriptor: Descriptor, place: str) -> dict[str, Any]:
    if not isinstance(fields, dict):
        raise InputError(f"{place.rstrip('.')}: expected an object, not {quoted(fields)}")
    known = descriptor.fields_by_name
    arguments: dict[str, Any] = {}
    for key, value in fields.items():
        field = known.get(key) or known.get(_WORD_BREAK.sub("_", key.strip()).lower())
        if field is None:
            names = list(known) if place else [*known, "time", "source"]
            homes = " or ".join(place + home for home in _homes(key, descriptor))
            raise InputError(
                f"unknown key {quoted(place + key)}; "
                + (
                    f"it belongs at {homes}"
                    if homes
                    else f"the nearest known key is {nearest(key, names)!r} (of {', '.join(names)})"
                )
            )
        if value is None:
            continue
        if field.name in arguments:
            raise InputError(f"{place}{field.name} is given twice, in two spellings: give it once")
        if field.is_repeated:
            items = value if isinstance(value, list) else [value]
            arguments[field.name] = [_value(item, field, place + field.name) for item in items]
        else:
            arguments[field.name] = _value(value, field, place + field.name)
    for choice in descriptor.oneofs:
        given = [field.name for field in choice.fields if field.name in arguments]
        if len(given) > 1:
            raise InputError(f"give only one of {' and '.join(place + name for name in given)}")
    return arguments


def _homes(key: str, descriptor: Descriptor) -> Iterator[str]:
    """The paths to this key in the objects below."""
    for field in descriptor.fields:
        if field.name == key:
            yield key
        elif field.message_type:
            yield from (f"{field.name}.{home}" for home in _homes(key, field.message_type))


def _value(value: object, field: FieldDescriptor, place: str) -> object:
    if field.type == FieldDescriptor.TYPE_STRING:
        if isinstance(value, str) or (type(value) is int and field.name in ("tags", "port", "peer")):
            return str(value).strip()
        wanted = "text in quotes"
    elif field.message_type:
        return _arguments(value, field.message_type, f"{place}.")
    elif field.enum_type:
        prefix = f"{field.enum_type.name.upper()}_"
        names = {each.name.removeprefix(prefix): each.number for each in field.enum_type.values}
        number = value if type(value) is int else names.get(_enum_name(value).removeprefix(prefix))
        if number in names.values():
            return number
        wanted = "one of " + ", ".join(name.lower().replace("_", "-") for name in names if names[name])
    elif field.type in _BITS:
        if isinstance(value, str) and re.fullmatch(r"[0-9]{1,20}", value.strip()):
            value = int(value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if type(value) is int and 0 <= value < 1 << _BITS[field.type]:
            return value
        wanted = f"a whole number from 0 to {(1 << _BITS[field.type]) - 1}"
    elif isinstance(value, bool):
        return value
    else:
        wanted = "true or false"
    raise InputError(f"{place}: expected {wanted}, not {quoted(value)}")


def _enum_name(value: object) -> str:
    return str(value).strip().upper().replace("-", "_")

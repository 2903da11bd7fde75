"""The events of a `PublishRequest`, read quickly.

Reading a message's fields from Python is slow, and most A-D routes differ from an earlier one only in their
ESI. That is encoded first, so an event's encoding is cut after it, and both parts are looked up.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Protocol, cast

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from evpn_df._api.events import event_from
from evpn_df._model.errors import InputError
from evpn_df._model.esi import Esi
from evpn_df._model.events import Event, Refusal
from evpn_df._model.names import NO_NAMES, Names
from evpn_df._model.routes import AdRoute
from evpn_df.v1 import feed_pb2

_LARGEST_EVENT = 1 << 20
_LONGEST_KNOWN = 256
_MOST_KNOWN = 1 << 17

_heads: dict[bytes, Esi] = {}
_tails: dict[bytes, AdRoute] = {}


class Request(Protocol):
    """A `PublishRequest` whose events are still encoded."""

    source: str
    incremental: bool
    batch_id: int
    events: Sequence[bytes]

    @classmethod
    def FromString(cls, data: bytes) -> "Request": ...


def _request_type() -> type[Request]:
    """On the wire, a nested message is the same as a field of bytes."""
    file = descriptor_pb2.FileDescriptorProto(name="encoded_events.proto", syntax="proto3")
    feed_pb2.PublishRequest.DESCRIPTOR.CopyToProto(message := file.message_type.add())
    (events,) = (field for field in message.field if field.name == "events")
    events.type = events.TYPE_BYTES
    events.ClearField("type_name")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return cast("type[Request]", message_factory.GetMessageClass(pool.FindMessageTypeByName(message.name)))


decode_request = _request_type().FromString


def read_events(
    encoded: Iterable[bytes], events: list[Event], refusals: list[Refusal], names: Names = NO_NAMES
) -> None:
    """Add each event to one list or the other. Positions go on from what the two already hold."""
    heads, tails = _heads, _tails
    for data in encoded:
        # After the event's tag, a length of one or two octets, and the ESI's tag, length and text.
        cut = 0 if len(data) < 5 else 4 + data[3] if data[1] < 0x80 else 5 + data[4]
        if (like := tails.get(data[cut:])) and (esi := heads.get(data[:cut])):
            events.append(
                AdRoute(like.peer, esi, like.rd, like.ethernet_tag, like.label, like.attributes, like.path_id)
            )
            continue
        try:
            events.append(_read(data, cut, names))
        except InputError as error:
            refusals.append(Refusal(len(events) + len(refusals), str(error)))


def read_parts(data: bytes, head: bytes, tail: bytes) -> tuple[Esi | None, AdRoute | None]:
    """The ESI in the head and a route like that in the tail, if the event is an A-D route that can be cut so."""
    if head not in _heads or tail not in _tails:
        with suppress(InputError):
            _read(data, len(head), NO_NAMES)
    return _heads.get(head), _tails.get(tail)


def _read(data: bytes, cut: int, names: Names) -> Event:
    if len(data) > _LARGEST_EVENT:
        raise InputError(
            f"the event has {len(data):,} bytes and the most is {_LARGEST_EVENT:,}: send several"
        )
    try:
        message = feed_pb2.Event.FromString(data)
    except DecodeError:
        raise InputError("the event is not a well-formed evpn_df.v1.Event") from None
    # A route has its ESI from the wire, but these may be typed.
    for about in (message.link, message.ac, message.verdict) if names.segments else ():
        if about.esi:
            with suppress(InputError):
                about.esi = names.whole_esi(about.esi)
    event = event_from(message)
    if (
        type(event) is AdRoute
        and len(data) <= _LONGEST_KNOWN
        and len(text := message.ad_route.esi.encode()) < 0x80
        and data.endswith(b"\n%c%s" % (len(text), text), 0, cut)
        # In any other encoding, the tail could name an ESI too.
        and data == message.SerializeToString()
    ):
        if len(_heads) + len(_tails) >= _MOST_KNOWN:
            _heads.clear()
            _tails.clear()
        _heads[data[:cut]], _tails[data[cut:]] = event.esi, event
    return event

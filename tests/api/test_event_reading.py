"""Events are looked up by their encoding once a like one was read. That must never change what they mean."""

from random import Random

from evpn_df._api.event_batches import read_events
from evpn_df._api.events import event_from
from evpn_df._model.errors import InputError
from evpn_df.v1.feed_pb2 import Event


def test_looking_up_equals_reading():
    random = Random(0)
    esis = [
        "00:11:22:33:44:55:66:77:88:99",
        "0011.2233.4455.6677.88AA",
        "0" * 20,
        "",
        "x",
        " " * 130 + "1" * 20,
    ]
    messages = [Event(), Event(peer_down={}), Event(end_of_sync={})]
    for _ in range(3000):
        common = {
            "esi": random.choice(esis),
            "rd": random.choice(("192.0.2.1:1", "65000:1", "")),
            "withdrawn": random.random() < 0.3,
            "peer": random.choice(("", "p" * 90)),
        }
        if random.random() < 0.8:
            messages.append(Event(ad_route=common | {"ethernet_tag": random.choice((0, 300)), "label": 7}))
        else:
            messages.append(Event(es_route=common | {"originator": "192.0.2.1"}))
    expected, refused = [], []
    for position, message in enumerate(messages):
        try:
            expected.append(event_from(message))
        except InputError as error:
            refused.append((position, str(error)))
    events, refusals = [], []
    read_events([message.SerializeToString() for message in messages], events, refusals)
    assert min(len(expected), len(refused)) > 500
    assert (events, refusals) == (expected, refused)


def test_an_unusual_encoding_is_read_as_protobuf_reads_it():
    first, second = (
        Event(ad_route={"esi": digit * 20, "rd": "192.0.2.1:1"}).SerializeToString() for digit in "12"
    )
    events, refusals = [], []
    # Joined encodings merge, and the later ESI wins.
    read_events([first, second, first + first, second + first, first[:-3]], events, refusals)
    assert [event.esi[0] for event in events] == ["1", "2", "1", "1"]
    assert [refusal.position for refusal in refusals] == [4]

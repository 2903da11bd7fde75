"""Valid inputs for the fuzzer to start from: small, and between them with every kind of message."""

import bz2
import gzip
import json
from pathlib import Path

import zstandard

from evpn_df._feeds.recording_file import RecordingFile
from evpn_df._feeds.tally import Tally
from evpn_df._journal.frames import Framer, Kind, read_frames
from support import gnmi as telemetry
from support import wire

ESI = wire.ESI
TIME = 1_800_000_000
SEPARATOR = b"\n--\n"
"""Between the messages of one input. Unlike a length, it lets the fuzzer insert and remove bytes."""

_ROOT = Path(__file__).parents[1]
_PES = ("192.0.2.2", "192.0.2.3", "2001:db8::4")
_PEER = "192.0.2.254"
_CARVING_TIME = bytes.fromhex("060f eef4 5082 8000")
_AD_COMMUNITIES = (
    wire.route_target(65000, 1),
    *map(bytes.fromhex, ("0601 0100 0000 0100", "0604 0002 0000 0000", "030c 0000 0000 0008")),
)


def _updates(algorithm: int = 2, path_id: int | None = None) -> list[bytes]:
    found = []
    for number, pe in enumerate(_PES):
        election = wire.df_election(algorithm, 100 * number, dont_preempt=True, ac_df=True)
        rd = f"192.0.2.{number + 2}:1"
        routes = (
            wire.ad_nlri(distinguisher=rd, path_id=path_id),
            wire.ad_nlri(distinguisher=rd, tag=number, label=10001, path_id=path_id),
        )
        found += (
            wire.announce(
                wire.es_nlri(originator=pe, path_id=path_id),
                next_hop=pe,
                communities=[election, wire.es_import(), _CARVING_TIME],
            ),
            wire.announce(*routes[: 1 + number], next_hop=pe, communities=_AD_COMMUNITIES),
        )
    return [*found, wire.END_OF_RIB, wire.withdraw(wire.es_nlri(originator=_PES[0], path_id=path_id))]


def bgp() -> list[bytes]:
    restart = wire.capability(64, b"\x00\x78" + wire.EVPN + b"\x80")
    return [
        wire.open_message(router_id=_PEER, add_path=3 * bool(path_id), more=[restart])
        + wire.KEEPALIVE
        + b"".join(_updates(algorithm, path_id))
        + wire.notification(data=b"\x03bye")
        for algorithm, path_id in ((0, None), (1, None), (2, 7), (3, None))
    ]


def _bmp_stream(**header: int) -> bytes:
    return (
        wire.initiation()
        + wire.peer_up(_PEER, **header)
        + b"".join(wire.monitoring(_PEER, update, time=TIME, **header) for update in _updates())
    )


def bmp() -> list[bytes]:
    both_views = _bmp_stream() + b"".join(
        wire.monitoring(_PEER, update, time=TIME + 1, flags=wire.POST_POLICY) for update in _updates(1)[:3]
    )
    mirrored = b"".join(wire.mirroring(_PEER, update, time=TIME) for update in _updates(0, path_id=1))
    return [
        both_views + wire.peer_down(_PEER) + wire.termination(),
        _bmp_stream(peer_type=wire.LOC_RIB) + wire.initiation(),
        _bmp_stream(flags=wire.ADJ_RIB_OUT),
        wire.initiation() + mirrored + wire.mirroring(_PEER, _updates()[2], information=0),
        gzip.compress(both_views, mtime=0),
        bz2.compress(both_views),
        zstandard.compress(both_views),
    ]


def mrt() -> list[bytes]:
    def dump(subtype: int, path_id: int | None) -> bytes:
        return wire.peer_index_table(TIME, _PES) + b"".join(
            wire.rib_generic(
                TIME,
                wire.es_nlri(originator=pe, path_id=path_id),
                [wire.rib_entry(index, pe, [wire.df_election(1)])],
                subtype,
            )
            for index, pe in enumerate(_PES)
        )

    def messages(peer: str, path_id: int | None, **record: int) -> bytes:
        updates = enumerate([*_updates(2, path_id), wire.notification()], TIME)
        return b"".join(wire.bgp4mp(time, peer, update, **record) for time, update in updates)

    return [
        dump(6, None) + messages(_PEER, None) + wire.state_change(TIME + 60, _PEER, 6, 1),
        dump(12, 5),
        messages("2001:db8::fd", 3, subtype=8, kind=17),
    ]


def capture() -> list[bytes]:
    def bgp_session(*ends: tuple[str, int]) -> list[tuple[float, bytes]]:
        tcp = wire.Tcp(*ends, start=2**32 - 300)
        opening, data = tcp.establish(), tcp.send(b"".join(_updates()[:5]), size=150)
        return [*opening, data[1], data[0], data[0], *data[2:], *tcp.packet(1, wire.FIN | wire.ACK)]

    station = wire.Tcp(server=(_PEER, 11019))
    monitored = station.handshake() + station.send(_bmp_stream(), size=300) + station.packet(0, wire.RST)
    ipv6 = bgp_session(("2001:db8::1", 40000), ("2001:db8::2", 179))
    return [
        wire.pcap(bgp_session()),
        wire.pcap(monitored, "cooked2", order=">", nanoseconds=True),
        wire.pcap(monitored[4:], "juniper"),
        wire.pcap(ipv6[7:], "raw"),
        wire.pcapng(bgp_session()[7:], ("qinq", "cooked", "null", "mpls"), resolution=9),
    ]


def jsonl() -> list[bytes]:
    election = {"algorithm": "highest-preference", "preference": 5, "dont_preempt": True, "ac_df": True}
    events = [
        *(
            {
                "es_route": {
                    "esi": ESI,
                    "originator": pe,
                    "peer": "rr",
                    "attributes": {"df_election": election},
                }
            }
            for pe in _PES
        ),
        {
            "source": "other",
            "ad_route": {
                "esi": ESI,
                "rd": "192.0.2.2:1",
                "label": 10001,
                "view": "loc-rib",
                "attributes": {"route_targets": ["65000:1"], "next_hop": _PES[0]},
            },
        },
        {"end_of_sync": {}},
        {"link": {"port": "eth0", "state": "up", "bandwidth_mbps": 100}},
        {"ac": {"esi": ESI, "tags": "1-2,7", "state": "down"}},
        {"verdict": {"esi": ESI, "claims": [{"pe": _PES[0], "is_df": True, "tags": "1"}]}},
        {"link": {"esi": ESI, "state": "standby"}},
        {"peer_down": {"peer": "rr"}},
    ]
    lines = "".join(json.dumps({"time": time, **event}) + "\n" for time, event in enumerate(events, TIME))
    example = _ROOT / "examples" / "events.jsonl"
    return [lines.encode(), lines.encode("utf-16"), example.read_bytes()]


def journal() -> list[bytes]:
    found = []
    for path in sorted((_ROOT / "tests" / "data" / "journal-v1").iterdir()):
        file = RecordingFile(path, Tally())
        file.open()
        frames = list(read_frames(file))
        pieces = [bytes([frame.kind]) + frame.payload() for frame in frames]
        found.append(SEPARATOR.join(pieces))
        found.append(SEPARATOR.join([*pieces[:-1], Framer().frame(Kind.BATCH, frames[-1].payload())]))
    return found


def gnmi() -> list[bytes]:
    a, b, _ = _PES
    shared = (
        "target:65000:1",
        "esi-label:1/Single-Active",
        "bgp-tunnel-encap:VXLAN",
        "l2-attribute: P: 1 B: 0",
    )
    srlinux = telemetry.srlinux(
        es=[telemetry.srl_es(a, 1), telemetry.srl_es(b, 1)],
        ad=[telemetry.srl_ad(f"{a}:1", 1, 0, 625, "mpls-label")],
        attributes=[
            telemetry.srl_attributes(1, a, telemetry.preference(9), "target:11:22:33:44:55:66", *shared)
        ],
        segments=[telemetry.srl_segment(red=[a, b])],
        evis={"red": 1},
    )
    openconfig = telemetry.openconfig(
        [
            telemetry.oc_es(a, 1, ["1:1", "2:2"]),
            telemetry.oc_es(b, 1),
            telemetry.oc_ad(f"{a}:1", 1, 0, "10001"),
        ],
        {1: (a, wire.df_election(1), "route-target:65000:1")},
    )
    srlinux_changes = [
        telemetry.update(telemetry.SRL_SEGMENT, {"oper-state": "down"}),
        telemetry.raw_update(f"{telemetry.srl_es_path(a)}/attr-id", uint_val=2),
        telemetry.delete(
            telemetry.srl_es_path(b), f"{telemetry.SRL_RIB}/attr-sets/attr-set[index=*]/next-hop"
        ),
    ]
    communities = f"{telemetry.OC_RIB}/ext-communities/ext-community[index=1]/state/ext-community"
    openconfig_changes = [
        telemetry.raw_update(communities, leaflist_val={"element": [{"bytes_val": wire.df_election(2, 5)}]}),
        telemetry.delete(f"{telemetry.OC_ROUTES}/route-distinguisher[route-distinguisher={a}:0]"),
    ]
    found = []
    for choice, state, changes in ((0, srlinux, srlinux_changes), (1, openconfig, openconfig_changes)):
        for sampled, shape in ((0, telemetry.as_tree), (2, telemetry.as_entries)):
            messages = [each.SerializeToString() for each in (*shape(state), telemetry.SYNC, *changes)]
            found.append(
                bytes([choice | sampled]) + SEPARATOR.join([*messages, b"", messages[0], b"\x18\x01"])
            )
    return found


def show() -> list[bytes]:
    logs = [
        b"".join(map(Path.read_bytes, sorted(_ROOT.glob(f"examples/{name}/*"))))
        for name in ("duplicates", "dead-vlan")
    ]
    return logs + [path.read_bytes() for path in sorted(_ROOT.glob("tests/data/show/*"))]


def text() -> list[bytes]:
    return [
        f"{ESI}\n1-100,200".encode(),
        b"0011.2233.4455.6677.8899\n7 .. 9, 4294967290-4294967295",
        "0x0 1 2 3 4 5 6 7 8 9\n10 – 20 15".encode(),
    ]

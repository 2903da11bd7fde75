"""The local PE's decisions over real gRPC: what each live change puts on the advertisement stream."""

import time

from evpn_df.v1 import control_pb2, state_pb2
from evpn_df.v1.feed_pb2 import Event
from support.messages import es, numbered_esi
from support.routes import ESI, PE1, PE2

PE = f'local.address = "{PE1}"\ntags = "1-2"\n'
HIGHEST = "highest-preference"
NTP_TO_UNIX = 2_208_988_800


class Stream:
    @classmethod
    async def of(cls, api):
        self = cls()
        self._call = api.state.WatchAdvertisements(state_pb2.WatchAdvertisementsRequest())
        self.snapshot = []
        while (response := await self._call.read()).phase == state_pb2.PHASE_SNAPSHOT:
            self.snapshot += [each for update in response.updates for each in update.advertisements]
        return self

    async def next(self):
        return [each for update in (await self._call.read()).updates for each in update.advertisements]

    async def last_communities(self):
        """Of each route in the next change."""
        return [each.extended_communities[-8:].hex() for each in await self.next()]


async def test_live_changes_send_the_es_route_and_the_roles_that_change(start):
    api = await start(
        f'{PE}timers.wait = 0\n[[segment]]\nesi = "{ESI}"\nalgorithm = "{HIGHEST}"\npreference = 500\n'
        'redundancy = "single-active"\ntrack = [{ port = "lag1", decrement = 400, min_bandwidth_mbps = 2000 }]'
    )
    await api.publish(es(PE2, HIGHEST, preference=255))
    stream = await Stream.of(api)
    primary, backup = ["0604000200000000"] * 2, ["0604000100000000"] * 2

    await api.publish(Event(link={"port": "lag1", "state": "LINK_UP", "bandwidth_mbps": 1000}))
    assert await stream.last_communities() == [*backup, "0606020000000064"]
    local = (await api.segments())[ESI].local
    assert (local.administrative.preference, local.advertised.preference) == (500, 100)
    # Neither of these changes a route.
    await api.publish(Event(link={"port": "lag1", "state": "LINK_DOWN"}), es(PE2, HIGHEST, preference=256))
    await api.publish(Event(link={"port": "lag1", "state": "LINK_UP", "bandwidth_mbps": 2000}))
    assert await stream.last_communities() == [*primary, "06060200000001f4"]

    await api.control.SetPreference(control_pb2.SetPreferenceRequest(esi=ESI, dont_preempt=True))
    assert await stream.last_communities() == ["06060280000001f4"]
    await api.control.Drain(control_pb2.DrainRequest(esi=ESI))
    assert await stream.last_communities() == [*backup, "0606020000000000"]
    await api.control.Undrain(control_pb2.UndrainRequest(esi=ESI))
    assert await stream.last_communities() == [*primary, "06060280000001f4"]


async def test_a_port_takes_all_its_virtual_segments_down(start):
    ports = {numbered_esi(1): "enni", numbered_esi(2): "enni", numbered_esi(3): "other"}
    api = await start(
        PE
        + "".join(
            f'[[segment]]\nesi = "{esi}"\nvirtual = true\nport = "{port}"\n' for esi, port in ports.items()
        )
    )
    await api.publish(Event(link={"port": "enni", "state": "LINK_DOWN"}))
    advertising = [esi for esi, each in (await api.segments()).items() if each.local.HasField("advertised")]
    assert advertising == [numbered_esi(3)]


async def test_a_port_active_pe_signals_its_role_per_segment(start):
    api = await start(
        f'{PE}timers.wait = 0\n[[segment]]\nesi = "{ESI}"\nalgorithm = "hrw"\nport_active = true'
    )
    stream = await Stream.of(api)
    assert stream.snapshot[-1].es_route.attributes.df_election.port_active
    await api.publish(es(PE2, "hrw", port_active=True), Event(link={"esi": ESI, "state": "LINK_STANDBY"}))
    per_es = (await stream.next())[-1]
    attributes = per_es.ad_route.attributes
    assert (per_es.ad_route.ethernet_tag, attributes.layer2.backup, attributes.esi_label.single_active) == (
        0xFFFFFFFF,
        True,
        True,
    )
    assert per_es.extended_communities[-16:].hex() == "0601010000000000" + "0604000100000000"


async def test_carving_times_are_sent_and_followed_on_the_wall_clock(start):
    before = time.time()
    api = await start(f'{PE}timers.wait = 600\n[[segment]]\nesi = "{ESI}"\nfast_recovery = true')
    route = (await Stream.of(api)).snapshot[-1]
    sent = route.es_route.attributes.carving_time
    assert before - 1 <= sent / 65536 - NTP_TO_UNIX - 600 <= time.time() + 1
    assert route.extended_communities[-16:].hex() == "0606001000000000" + f"060f{sent:012x}"

    late = es(PE2, fast_recovery=True)
    late.es_route.attributes.carving_time = sent + 3600 * 65536
    watch = api.state.WatchSegments(state_pb2.WatchSegmentsRequest())
    while (await watch.read()).phase != state_pb2.PHASE_SYNCED:
        pass
    await api.publish(late)
    (update,) = (await watch.read()).updates
    assert "more than the wait timer" in update.causes[-1].message


async def test_peer_vteps_are_next_hops_and_include_a_pe_that_awaits_its_carving_time(start):
    api = await start(f'{PE}timers.wait = 600\n[[segment]]\nesi = "{ESI}"\nfast_recovery = true')
    joiner = es(PE2, fast_recovery=True)
    joiner.es_route.attributes.next_hop = "2001:db8::7"
    joiner.es_route.attributes.carving_time = int((time.time() + NTP_TO_UNIX + 500) * 65536)
    await api.publish(joiner, es(PE1, fast_recovery=True))
    segment = (await api.segments())[ESI]
    assert (segment.candidates, segment.local.peer_vteps) == ([PE1], ["2001:db8::7"])
    await api.publish(es(PE2, withdrawn=True))
    assert not (await api.segments())[ESI].local.peer_vteps


async def test_link_and_circuit_events_and_commands_take_a_segments_name(start):
    api = await start(f'{PE}[[segment]]\nesi = "{ESI}"\nname = "server-a"')
    events = (
        Event(link={"esi": "server-a", "state": "LINK_STANDBY"}),
        Event(ac={"esi": "Server-A", "tags": "vlan 2", "state": "LINK_DOWN"}),
        Event(link={"esi": "server-b", "state": "LINK_DOWN"}),
    )
    assert [each.position for each in (await api.publish(*events)).refusals] == [2]
    await api.control.Drain(control_pb2.DrainRequest(esi="88:99"))
    local = (await api.segments())[ESI].local
    assert (local.link, local.down_tags, local.drained) == (events[0].link.state, "2", True)

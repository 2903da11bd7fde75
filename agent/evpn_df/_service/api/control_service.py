"""ControlService: an operator's changes."""

import grpc

from evpn_df._api.attributes import at_most
from evpn_df._api.segments import write_segment
from evpn_df._engine.preference import drain_obstacle
from evpn_df._model.df_election import MAX_PREFERENCE
from evpn_df._model.errors import InputError
from evpn_df._model.events import Drain, Event, ForgetSource, SetPreference
from evpn_df._model.state import SegmentState
from evpn_df._service.api.calls import Context, refusing
from evpn_df._service.api.selection import one_esi
from evpn_df._service.hub import Hub
from evpn_df._service.turns import Lane, Turn
from evpn_df.v1 import control_pb2, control_pb2_grpc


class ControlService(control_pb2_grpc.ControlServiceServicer):
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._lane = Lane()

    async def _command(self, event: Event, context: Context) -> None:
        async with refusing(context, grpc.StatusCode.FAILED_PRECONDITION):
            self._hub.command(event)
        await self._hub.elected()
        if recorder := self._hub.recorder:
            await recorder.sync()
            if recorder.problem:
                problem = f"the change is in force, but a restart would lose it: journal: {recorder.problem}"
                await context.abort(grpc.StatusCode.DATA_LOSS, problem)

    async def SetPreference(
        self, request: control_pb2.SetPreferenceRequest, context: Context
    ) -> control_pb2.SetPreferenceResponse:
        async with refusing(context):
            event = SetPreference(
                one_esi(request.esi, self._hub),
                at_most(request.preference, MAX_PREFERENCE, "preference")
                if request.HasField("preference")
                else None,
                request.dont_preempt if request.HasField("dont_preempt") else None,
                request.reset_to_configured,
            )
            if event == SetPreference(event.esi):
                raise InputError("nothing to change: give a preference, a DP setting or a reset")
        await self._command(event, context)
        response = control_pb2.SetPreferenceResponse()
        if state := self._hub.engine.state(event.esi):
            write_segment(response.segment, state, compact=False, names=self._hub.feeds.names)
        return response

    async def Drain(self, request: control_pb2.DrainRequest, context: Context) -> control_pb2.DrainResponse:
        states = await self._set_drained(request, True, context)
        response = control_pb2.DrainResponse(segment_count=len(states))
        turn = Turn(self._lane)
        for state in states:
            await turn.share()
            if reason := drain_obstacle(state):
                response.obstacles.add(esi=state.esi, reason=reason)
        return response

    async def Undrain(
        self, request: control_pb2.UndrainRequest, context: Context
    ) -> control_pb2.UndrainResponse:
        return control_pb2.UndrainResponse(
            segment_count=len(await self._set_drained(request, False, context))
        )

    async def _set_drained(
        self, request: control_pb2.DrainRequest | control_pb2.UndrainRequest, drained: bool, context: Context
    ) -> list[SegmentState]:
        async with refusing(context):
            if not request.esi and not request.whole_pe:
                raise InputError("expected an esi, or whole_pe")
            esi = one_esi(request.esi, self._hub) if request.esi else None
        await self._command(Drain(esi, drained), context)
        engine = self._hub.engine
        return engine.states() if esi is None else list(filter(None, [engine.state(esi)]))

    async def ForgetSource(
        self, request: control_pb2.ForgetSourceRequest, context: Context
    ) -> control_pb2.ForgetSourceResponse:
        if self._hub.is_connected(request.name):
            await context.abort(
                grpc.StatusCode.FAILED_PRECONDITION, f"{request.name} is connected: stop it first"
            )
        await self._command(ForgetSource(request.name), context)
        return control_pb2.ForgetSourceResponse()

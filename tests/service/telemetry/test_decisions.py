import asyncio
import itertools
import logging

from evpn_df._service.telemetry import decisions
from support.messages import es
from support.routes import PE1


async def test_a_busy_agent_logs_a_decision_only_once_it_is_late(start, caplog, monkeypatch):
    caplog.set_level(logging.INFO, decisions.log.name)
    cpu_seconds = itertools.count()
    monkeypatch.setattr(decisions, "thread_time", cpu_seconds.__next__)
    monkeypatch.setattr(decisions, "_LATE_SECONDS", float("inf"))
    api = await start()
    sequence = (await api.publish(es(PE1))).sequence
    async with asyncio.timeout(30):
        while next(cpu_seconds) < 20:
            await asyncio.sleep(0.1)
    assert "decision" not in caplog.messages
    monkeypatch.setattr(decisions, "_LATE_SECONDS", 0)
    await api.until(lambda _: "decision" in caplog.messages)
    assert [record.sequence for record in caplog.records if record.message == "decision"] == [sequence]

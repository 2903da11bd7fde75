"""Fast recovery (RFC 9722): a recovering PE joins the election on every PE at one agreed time.

Until then the joiner is no candidate, so a failure in between is mended at once among the others. A PE that
was a candidate before it sent the time may be forwarding, so until then it counts with what it signalled before.
"""

from collections.abc import Collection, Iterable, Iterator
from math import inf
from typing import NamedTuple

from evpn_df._model.address import Address
from evpn_df._model.carving_time import RESOLUTION, seconds_until
from evpn_df._model.checkpoint import LocalMemory
from evpn_df._model.config.election import Timers
from evpn_df._model.state import Candidate, Cause, FsmState


class Notice(NamedTuple):
    """A new Service Carving Time, and its sender as the route that it replaces showed it."""

    time: int
    former: Candidate | None


def clear(memory: LocalMemory) -> None:
    memory.joiners, memory.former, memory.carve_at, memory.released = (), (), None, False


def admitted(memory: LocalMemory, remotes: Iterable[Candidate]) -> Iterable[Candidate]:
    """The other PEs as they count until the carving time."""
    if not memory.joiners:
        return remotes
    running = (each for each in memory.former if each.address in memory.joiners)
    return (*running, *(each for each in remotes if each.address not in memory.joiners))


def rival_views(memory: LocalMemory, remotes: Collection[Candidate]) -> Iterator[Iterable[Candidate]]:
    """The other PEs as some of them may be counting them now. A tag is forwarded only if it is won in each."""
    if memory.released:
        yield remotes
    if memory.joiners and any(each.address in memory.joiners for each in memory.former):
        # A PE that saw the former route withdrawn, where this one saw it replaced, elects without its sender.
        yield [each for each in remotes if each.address not in memory.joiners]


def deadline(memory: LocalMemory, skew: float) -> float | None:
    if memory.carve_at is None or memory.released or memory.state is FsmState.DF_WAIT:
        return memory.carve_at
    return memory.carve_at - skew


def receive(
    memory: LocalMemory,
    pe: Address,
    notice: Notice,
    now: float,
    clock_offset: float,
    timers: Timers,
    causes: list[Cause],
) -> None:
    """Take in a new Service Carving Time. Concurrent recoveries share one election, at the latest of them."""
    delay = seconds_until(notice.time, now + clock_offset)
    time, agreed = now + delay, memory.agreed
    company = agreed[1] if agreed and puts_off(time, agreed[0], timers) else ()
    # A time that has passed still stands if the one that is pending has put it off.
    is_pending = memory.state is not FsmState.DF_WAIT and puts_off(memory.carve_at or inf, time, timers)
    # RFC 9722 §2.2 bounds it by the wait timer. On a clock that lags, a good time seems up to a skew further off.
    if (delay >= -RESOLUTION or is_pending) and delay <= timers.wait + timers.skew + RESOLUTION:
        memory.joiners = tuple(dict.fromkeys((*company, *memory.joiners)))
        if pe not in memory.joiners:
            others = (each for each in memory.former if each.address != pe)
            memory.former = tuple(filter(None, (*others, notice.former)))
        memory.carve_at = max(time, memory.carve_at or now)
        memory.joiners = (*(each for each in memory.joiners if each != pe), pe)
        memory.agreed = memory.carve_at, memory.joiners
    # A PE that is itself recovering sees the spent carving times of all the running PEs. Those are no news.
    elif delay > 0 or memory.state is not FsmState.DF_WAIT:
        fault = (
            f"{-delay:.3f} s in the past" if delay < 0 else f"{delay:.3f} s ahead, more than the wait timer"
        )
        causes.append(Cause("carving-time", f"the carving time of {pe} is discarded: it is {fault}", pe))
        memory.joiners = tuple(each for each in memory.joiners if each != pe)
        if delay < 0 and memory.carve_at is None and (not agreed or time > agreed[0]):
            memory.agreed = time, (*company, pe)


def puts_off(later: float, earlier: float, timers: Timers) -> bool:
    """Whether a carving time was sent before another came. A PE that heard of it in time has put that one off.

    One that hears of it late must follow, or the two would elect among different PEs until the later time.
    """
    # Carving times lie on a grid, and every PE must take two that meet exactly the same way.
    return later - timers.wait < earlier - RESOLUTION / 2


def advance(
    memory: LocalMemory, present: Collection[Address], now: float, skew: float, causes: list[Cause]
) -> None:
    """Give up tags one skew before the carving time, and take new ones at it."""
    memory.joiners = tuple(each for each in memory.joiners if each in present)
    # A recovering PE keeps a later time even if its sender is gone, because the running PEs do.
    if memory.carve_at is None or not (memory.joiners or memory.state is FsmState.DF_WAIT):
        clear(memory)
    elif memory.carve_at <= now:
        clear(memory)
        causes.append(Cause("carving-time", "the carving time came"))
    elif memory.state is not FsmState.DF_WAIT and not memory.released and memory.carve_at - skew <= now:
        memory.released = True
        causes.append(Cause("carving-time", "tags are released just before the carving time"))

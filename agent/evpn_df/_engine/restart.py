"""The first batch for an engine that was recovered from a journal."""

from collections.abc import Collection

from evpn_df._engine.engine import Engine
from evpn_df._engine.source_roll import matches
from evpn_df._model import events as ev
from evpn_df._model.access import is_allowed
from evpn_df._model.address import Address, Prefix
from evpn_df._model.config.bgp import SOURCE_PREFIX
from evpn_df._model.config.election import Config

_CONFIGURED_KINDS = (SOURCE_PREFIX, "bmp:", "gnmi:")


def restart_events(
    engine: Engine,
    config: Config,
    stopped_for: float | None,
    advertising: bool,
    clock_offset: float,
    bmp_allow: Collection[Prefix] = (),
) -> list[ev.Event]:
    """`stopped_for` is None after a reboot, or if the journal lacks something that the agent did."""
    # When an advertising agent stopped, the other PEs dropped its routes and took over its tags.
    resume = stopped_for is not None and stopped_for <= config.timers.resume and not engine.advertising
    gone = [
        each.name
        for each in engine.sources()
        if _has_left(each.name, engine.rules.config.wait_for, config.wait_for)
        or _is_barred(each.name, config.wait_for, bmp_allow)
        or (advertising and each.name.startswith(SOURCE_PREFIX))
    ]
    return [
        ev.Restarted(resume),
        ev.ClockOffset(clock_offset),
        ev.Reconfigure(config),
        ev.Advertising(advertising),
        *map(ev.ForgetSource, gone),
    ]


def _is_barred(name: str, configured: Collection[str], allowed: Collection[Prefix]) -> bool:
    """Whether it is a router that connected for BMP from an address which now may not."""
    if not (allowed and name.startswith("bmp:")) or name in configured:
        return False
    try:
        return not is_allowed(Address(name.removeprefix("bmp:").partition("/")[0]), allowed)
    except ValueError:
        return False


def _has_left(name: str, before: Collection[str], after: Collection[str]) -> bool:
    """Whether a router's feed is no longer configured. A client of the API is known by no configuration."""
    if not name.startswith(_CONFIGURED_KINDS) or name in after:
        return False
    # A router that was dialled is named by its port, so it cannot return through the listener.
    dialled = name in before and "/" not in name
    return dialled or not any(matches(entry, name) for entry in after)

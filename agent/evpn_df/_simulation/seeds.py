"""A seed as a scenario: a small fabric with a random configuration, and faults that often overlap."""

from collections.abc import Iterator
from random import Random
from typing import Any

Table = dict[str, Any]
"""As in a scenario file."""

_ALGORITHMS = ("modulo", "hrw", "highest-preference", "lowest-preference")
_PREFERENCES = (0, 100, 100, 200, 300, 65535)
_TAGS = (1, 2, 3, 4)
_DURATIONS = (0.05, 0.5, 2, 4, 8, 12, 20, 45, 80)
"""On both sides of each timer."""
_PAUSES = (0, 0.003, 0.1, 1, 2, 2.9, 5, 11, 35)
_CLOCK_OFFSETS = (0.004, -0.004, 0.05, -0.5, 2, -30)
_FAULTS = {
    "link": 5,
    "circuit": 2,
    "reboot": 3,
    "agent-kill": 4,
    "agent-freeze": 3,
    "disk-full": 2,
    "clock-step": 1,
    "session-down": 5,
    "session-silent": 2,
    "session-slow": 2,
    "session-congested": 2,
    "session-empty": 2,
    "reflector-down": 4,
    "drain": 2,
    "set-preference": 1,
    "configure": 3,
}
"""With their weights."""
_OVERLAPS = (
    ("lasting-outage", "link"),
    ("lasting-outage", "reboot"),
    ("link", "agent-kill"),
    ("circuit", "agent-kill"),
    ("disk-full", "link", "agent-kill"),
    ("disk-full", "session-down", "agent-kill"),
    ("link", "agent-freeze", "drain"),
    ("reflector-down", "session-down"),
    ("session-congested", "link"),
)
"""Faults that are much worse together, on one PE, than chance would often show."""


def draw(seed: int) -> Table:
    return _Draw(seed).table()


class _Draw:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._random = random = Random(seed)
        advertising = random.choice((0, 0, 0.5, 1))
        self._pes = [
            self._pe(number, advertising)
            for number in range(1, random.choice((2, 2, 2, 2, 3, 3, 3, 4, 5)) + 1)
        ]
        self._reflectors = [
            {"name": f"rr{number}", "graceful_restart": self._chance(0.7), "echo": self._chance(0.7)}
            for number in range(1, random.choice((1, 2)) + 1)
        ]
        for reflector in self._reflectors:
            if reflector["graceful_restart"] and self._chance(0.3):
                reflector["restart_time"] = 20
        self._segments = [self._segment(number) for number in range(1, 2 + self._chance(0.1))]
        self._up_at = {pe["name"]: 0.0 for pe in self._pes}

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def _pe(self, number: int, advertising: float) -> Table:
        pe = {"name": f"pe{number}", "address": f"192.0.2.{number}", "advertise": self._chance(advertising)}
        if self._chance(0.1):
            pe["clock_offset"] = self._random.choice(_CLOCK_OFFSETS)
        if self._chance(0.2):
            pe["link_delay"] = self._random.choice((0.5, 6))
        return pe

    def _segment(self, number: int) -> Table:
        random = self._random
        segment: Table = {
            "name": f"es{number}",
            "esi": f"00:{number:02}:00:00:00:00:00:00:00:{random.randrange(256):02x}",
            "tags": list(_TAGS),
            "algorithm": random.choice(_ALGORITHMS),
            "ac_df": self._chance(0.4),
            "fast_recovery": self._chance(0.3),
        }
        if self._chance(0.15):
            segment |= {"port_active": True, "ac_df": False}
        elif self._chance(0.15):
            segment["redundancy"] = "single-active"
        segment["pe"] = [{"name": pe["name"]} for pe in self._pes]
        if segment["algorithm"].endswith("preference"):
            non_revertive = random.choice((0, 0.5, 1))
            for member in segment["pe"]:
                member |= {
                    "preference": random.choice(_PREFERENCES),
                    "dont_preempt": self._chance(non_revertive),
                }
            if self._chance(0.2):
                segment["override"] = [{"tags": [3, 4], "algorithm": random.choice(_ALGORITHMS[2:])}]
        return segment

    def table(self) -> Table:
        random, events = self._random, list[Table]()
        time = random.choice((0.0, 2.0, 20.0, 20.0, 20.0, 20.0))
        # Faults on one PE meet more often than they would by chance.
        unlucky = random.choice(self._pes)
        for kind in random.choice(_OVERLAPS) if self._chance(0.4) else ():
            events += self._fault(kind, time, unlucky)
            time = round(time + random.choice(_PAUSES[:6]), 3)
        for kind in random.choices(
            list(_FAULTS), list(_FAULTS.values()), k=random.randint(0 if events else 2, 6)
        ):
            pe = unlucky if self._chance(0.4) else random.choice(self._pes)
            events += self._fault(kind, time, pe)
            time = round(time + random.choice(_PAUSES), 3)
        return {
            "title": f"Seed {self._seed}",
            "bgp": {
                "seed": self._seed,
                "jitter": random.choice((0, 0.02, 0.3)),
                "hold_time": random.choice((3, 9, 9, 90)),
            },
            "reflector": self._reflectors,
            "pe": self._pes,
            "service": [{"tags": list(_TAGS), "vni_base": 1000}],
            "segment": self._segments,
            "event": sorted(events, key=lambda event: event["at"]),
        }

    def _fault(self, kind: str, time: float, pe: Table) -> Iterator[Table]:
        random, duration = self._random, self._random.choice(_DURATIONS)
        event: Table = {"at": time, "pe": pe["name"], "action": kind}
        segment = {"segment": random.choice(self._segments)["name"]}
        ends, end = self._chance(0.75), round(time + duration, 3)
        match kind:
            case "link" | "circuit" | "drain":
                first, last = {"link": ("link-down", "link-up"), "circuit": ("ac-down", "ac-up")}.get(
                    kind, ("drain", "undrain")
                )
                event |= segment | ({"tags": random.sample(_TAGS, 2)} if kind == "circuit" else {})
                yield event | {"action": first}
                yield from [event | {"at": end, "action": last}] * ends
            case "reboot" if time > self._up_at[pe["name"]]:
                self._up_at[pe["name"]] = end if ends else float("inf")
                yield event | {"action": "pe-down"}
                yield from [event | {"at": end, "action": "pe-up"}] * ends
            case "agent-kill" | "agent-freeze" | "disk-full":
                yield event | {"duration": duration}
            case "clock-step":
                yield event | {"clock_offset": random.choice(_CLOCK_OFFSETS)}
            case "set-preference":
                yield event | segment | {"preference": random.choice(_PREFERENCES)}
            case "configure":
                yield event | segment | {"settings": self._settings()}
            case "lasting-outage" if len(self._reflectors) > 1:
                yield {
                    "at": time,
                    "action": "reflector-down",
                    "reflector": "rr2",
                    "silent": self._chance(0.5),
                }
            case "reflector-down":
                yield self._outage(time, duration)
            case _ if kind.startswith("session-"):
                yield event | {"duration": duration} | self._session(kind, pe)

    def _settings(self) -> Table:
        random = self._random
        key = random.choice(
            ("algorithm", "preference", "dont_preempt", "ac_df", "port_active", "fast_recovery")
        )
        values: tuple[object, ...] = {"algorithm": _ALGORITHMS, "preference": _PREFERENCES}.get(
            key, (False, True)
        )
        return {key: random.choice(values)}

    def _outage(self, time: float, duration: float) -> Table:
        reflector = self._random.choice(self._reflectors)
        event: Table = {
            "at": time,
            "action": "reflector-down",
            "reflector": reflector["name"],
            "silent": self._chance(0.3),
        }
        # The second of two may never return.
        if reflector is self._reflectors[0] or self._chance(0.5):
            event["duration"] = duration
        if self._chance(0.4):
            event["delay"] = self._random.choice((5, 30, 90))
        return event

    def _session(self, kind: str, pe: Table) -> Table:
        keys: Table = {"delay": self._random.choice((0.5, 2, 5))} if kind == "session-slow" else {}
        if len(self._reflectors) > 1 and self._chance(0.5):
            keys["reflector"] = self._random.choice(self._reflectors)["name"]
        if not pe["advertise"] and self._chance(0.7):
            keys["side"] = self._random.choice(("agent", "router"))
        return keys

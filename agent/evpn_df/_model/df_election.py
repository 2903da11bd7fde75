"""The DF Election extended community (RFC 8584 §2.2, RFC 9785 §3) and what it can signal."""

import struct
from enum import IntEnum
from typing import Self

from msgspec import Struct

from evpn_df._model.errors import InputError, quoted


class Algorithm(IntEnum):
    """The assigned DF Alg values."""

    MODULO = 0
    HRW = 1
    HIGHEST_PREFERENCE = 2
    LOWEST_PREFERENCE = 3
    EXPERIMENTAL = 31


PREFERENCE_ALGORITHMS = frozenset({Algorithm.HIGHEST_PREFERENCE, Algorithm.LOWEST_PREFERENCE})
DEFAULT_PREFERENCE = 32767
MAX_PREFERENCE = 65535

DONT_PREEMPT = 0x8000
AC_DF = 0x4000
TIME_SYNC = 0x1000
BANDWIDTH = 0x0800
PORT_ACTIVE = 0x0400

_ALGORITHM_NAMES = {int(algorithm): algorithm.name.lower().replace("_", "-") for algorithm in Algorithm}
_CAPABILITY_NAMES = {
    DONT_PREEMPT: "dont-preempt",
    AC_DF: "ac-df",
    TIME_SYNC: "fast-recovery",
    BANDWIDTH: "bandwidth",
    PORT_ACTIVE: "port-active",
}
# Local policy may make the experimental algorithm one of preference.
_CARRY_A_PREFERENCE = PREFERENCE_ALGORITHMS | {Algorithm.EXPERIMENTAL}
_OTHER_NAMES = {"MOD": "MODULO", "MODULUS": "MODULO", "DEFAULT": "MODULO", "HIGHEST_RANDOM_WEIGHT": "HRW"}
_LAYOUT = struct.Struct(">BBBHxH")


def algorithm_name(algorithm: int) -> str:
    return _ALGORITHM_NAMES.get(algorithm) or f"unassigned-{algorithm}"


def parse_algorithm(text: str) -> Algorithm:
    name = "_".join(text.upper().replace("-", " ").split())
    name = _OTHER_NAMES.get(name, name)
    if name not in Algorithm.__members__:
        raise InputError(
            f"{quoted(text)} is not an algorithm: expected modulo, hrw, highest-preference or lowest-preference"
        )
    return Algorithm[name]


def capability_names(capabilities: int) -> tuple[str, ...]:
    """The bits that are set, by name. Bit 0 is the most significant, as in the IANA registry."""
    return tuple(
        _CAPABILITY_NAMES.get(0x8000 >> bit, f"bit-{bit}")
        for bit in range(16)
        if capabilities & 0x8000 >> bit
    )


class DfElection(Struct, frozen=True, array_like=True, cache_hash=True):
    """What one PE asks for. Build it with `signalling`, so that equal requests compare equal."""

    algorithm: int = 0
    capabilities: int = 0
    preference: int = 0

    @classmethod
    def signalling(cls, algorithm: int, capabilities: int = 0, preference: int = DEFAULT_PREFERENCE) -> Self:
        """The community without what has no meaning under the algorithm: a preference, and the D bit."""
        if algorithm in _CARRY_A_PREFERENCE:
            return cls(int(algorithm), capabilities, preference)
        return cls(int(algorithm), capabilities & ~DONT_PREEMPT)

    @classmethod
    def from_octets(cls, community: bytes) -> Self:
        _, _, algorithm, capabilities, preference = _LAYOUT.unpack(community)
        return cls.signalling(algorithm & 0x1F, capabilities, preference)

    def octets(self) -> bytes:
        return _LAYOUT.pack(0x06, 0x06, self.algorithm, self.capabilities, self.preference)

    @property
    def dont_preempt(self) -> bool:
        return bool(self.capabilities & DONT_PREEMPT)

    @property
    def has_preference(self) -> bool:
        return self.algorithm in _CARRY_A_PREFERENCE

    def __str__(self) -> str:
        words = [algorithm_name(self.algorithm)]
        if self.has_preference:
            words.append(str(self.preference))
        return " ".join((*words, *capability_names(self.capabilities)))

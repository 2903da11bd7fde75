"""What a feed read, used and skipped, who spoke in it, and its warnings."""

from collections import Counter, defaultdict
from collections.abc import Callable

from msgspec import Struct

from evpn_df._model.host_names import HostNames
from evpn_df._model.text import counted, printable

MAX_WARNINGS = 20

MALFORMED = "malformed messages"
CUT_SHORT = "messages cut short"
OTHER_PACKETS = "packets outside BGP and BMP sessions"
OTHER_FAMILIES = "updates of other address families"
OTHER_ENTRIES = "table entries of other address families"
OTHER_TYPES = "EVPN routes of other types"
RESERVED_ESI = "routes with a reserved ESI"


class Speaker(Struct):
    """The router behind a source, as far as it says. Its text is printable."""

    name: str = ""
    software: str = ""
    identifier: str = ""
    whole: bool = False
    """The feed has its session from the start."""
    ended_dump: bool = False
    carried_evpn: bool = False
    """It sent EVPN routes, of whatever type."""
    heard: float | None = None
    """When it last sent anything. Only a capture tells."""


class Tally:
    """Decoders add to the fields directly. Reasons are fixed phrases, so that `skipped` stays small."""

    def __init__(
        self, on_warning: Callable[[str], None] | None = None, host_names: HostNames | None = None
    ) -> None:
        self.packets = 0
        self.messages = 0
        """BGP and BMP messages, MRT records, or lines."""
        self.routes = 0
        """The ES and A-D routes that were used, withdrawals included."""
        self.skipped: Counter[str] = Counter()
        """By reason: a plural such as "routes of other EVPN types"."""
        self.warnings = 0
        """How many there were, shown or not."""
        self.place = ""
        """The file being read, which goes before each warning."""
        self.speakers: defaultdict[str, Speaker] = defaultdict(Speaker)
        """By source. The tally of a live connection has one, under ""."""
        self.host_names = host_names or HostNames()
        self._on_warning = on_warning
        self._shown: set[str] = set()

    @property
    def evpn_routes(self) -> int:
        """Of every type."""
        return self.routes + self.skipped.get(OTHER_TYPES, 0) + self.skipped.get(RESERVED_ESI, 0)

    def skip(self, reason: str, count: int = 1) -> None:
        self.skipped[reason] += count

    def warn(self, message: str) -> None:
        """Pass a warning on, unless it is a repeat or there have been too many."""
        self.warnings += 1
        if self.place:
            message = f"{self.place}: {message}"
        if self._on_warning is None or message in self._shown or len(self._shown) > MAX_WARNINGS:
            return
        self._shown.add(message)
        too_many = len(self._shown) > MAX_WARNINGS
        self._on_warning("further warnings are counted but not shown" if too_many else printable(message))

    def __str__(self) -> str:
        read = counted(self.messages, "message")
        if self.packets:
            read += f" in {counted(self.packets, 'packet')}"
        skipped = ", ".join(f"{reason}: {count:,}" for reason, count in self.skipped.most_common())
        return f"Read {read}; used {counted(self.routes, 'route')}; skipped {skipped or 'nothing'}."

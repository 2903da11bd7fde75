"""Taking away all that an agent installed."""

from contextlib import closing, suppress

from evpn_df._model.errors import InputError
from evpn_df._service.linux import lock, standby
from evpn_df._service.linux.kernel import links, nftables
from evpn_df._service.linux.kernel.nftables import Nftables, Refused
from evpn_df._service.linux.rules import TABLES
from evpn_df._service.linux.writer import explained


def remove() -> tuple[list[str], list[str]]:
    """Gives the tables that were deleted, and the standby links that were raised."""
    with lock.exclusive(), closing(Nftables()) as library:
        try:
            tables, held = sorted(nftables.tables().intersection(TABLES)), set()
            with suppress(Refused):
                held = standby.recorded(library)
            # The links first, since their record goes with the table.
            lowered = [each for each in links.Links.read().by_number.values() if each.number in held]
            for link in lowered:
                links.set_enabled(link.number, True)
            library.run("".join(f"delete table {each}\n" for each in tables))
        except (Refused, OSError) as error:
            raise InputError(f"the rules cannot be removed: {explained(error)}") from None
    return tables, [each.name for each in lowered]

"""`evpn-df remove-rules`."""

from evpn_df._model.text import printable


def remove_rules() -> None:
    """Delete the nftables tables that an agent left in this network namespace, and raise its standby links.

    Stop the agent first. Without the rules a multihomed host gets each flooded frame from every PE.
    """
    from evpn_df._service.linux.availability import require_linux

    require_linux("remove-rules")
    from evpn_df._service.linux.removal import remove

    tables, links = remove()
    lines = [*(f"Deleted table {each}." for each in tables), *(f"Raised link {each}." for each in links)]
    print("\n".join(map(printable, lines)) or "Nothing was installed.")

"""The names that routers give themselves: BMP's sysName and BGP's hostname capability."""

from collections import Counter

from evpn_df._model.names import NO_NAMES, Names, offered_name

_MOST_ROUTERS = 4096
_MOST_ADDRESSES = 8


class HostNames:
    def __init__(self) -> None:
        self._routers: dict[str, tuple[str, frozenset[str]]] = {}
        """By BGP identifier: the name, and the addresses of its sessions."""
        self._configured: Names | None = None
        self._merged = NO_NAMES

    def offer(self, identifier: str, text: str, address: str = "") -> None:
        known = self._routers.get(identifier)
        if not (name := offered_name(text)) or (known is None and len(self._routers) >= _MOST_ROUTERS):
            return
        addresses = known[1] if known else frozenset()
        # Every link may have the same link-local address.
        if address and not address.startswith(("fe80:", "169.254.")) and len(addresses) < _MOST_ADDRESSES:
            addresses |= {address}
        if known != (name, addresses):
            self._routers[identifier], self._configured = (name, addresses), None

    def under(self, configured: Names) -> Names:
        """The configured names, and these for other PEs. A name that several routers give tells none apart."""
        if configured is not self._configured:
            uses = Counter(name.casefold() for name, _ in self._routers.values())
            unique = {key: each for key, each in self._routers.items() if uses[each[0].casefold()] == 1}
            offered = {
                address: name
                for name, addresses in unique.values()
                for address in sorted(addresses.difference(self._routers))
            }
            offered.update((identifier, name) for identifier, (name, _) in unique.items())
            self._configured, self._merged = configured, configured.over(offered)
        return self._merged

"""Graceful restart: what becomes of a speaker's routes when its session ends (RFC 4724 §4.2, RFC 8538 §4)."""

from evpn_df._feeds.bgp.messages import EVPN, ErrorCode, Notification, Open
from evpn_df._model.events import Event, PeerDown, PeerLost, PeerUp

_HARD_RESET = ErrorCode.CEASE, 9


def offers_restart(sender: Open | None) -> bool:
    return sender is not None and EVPN in sender.restart_families and bool(sender.restart_time)


def parting(
    name: str, sender: Open | None, receiver: Open | None, notification: Notification | None
) -> Event:
    """The end of the session in which `sender` sent routes. A receiver with the capability keeps them."""
    if not (sender and receiver and offers_restart(sender)) or receiver.restart_time is None:
        return PeerDown(name)
    if notification and (
        not (sender.graceful_notification and receiver.graceful_notification)
        or (notification.code, notification.subcode) == _HARD_RESET
    ):
        return PeerDown(name)
    return PeerLost(name, sender.restart_time)


def returning(name: str, sender: Open | None) -> list[Event]:
    """The next session after a graceful end. The old routes go at once, unless the sender still forwards."""
    return [PeerUp(name)] if sender is None or sender.kept_forwarding else [PeerDown(name), PeerUp(name)]

"""`[[gnmi]]`: a router that the agent subscribes to."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from evpn_df._model.access import check_exposure
from evpn_df._model.address import Endpoint
from evpn_df._model.errors import InputError

_Interval = Annotated[float, Meta(ge=0.1, le=3600)]


class GnmiConfig(Struct, frozen=True, kw_only=True):
    address: Endpoint
    model: Literal["srlinux", "openconfig"]
    mode: Literal["on-change", "sample"] = "on-change"
    sample_interval: _Interval = 10.0
    encoding: Literal["json-ietf", "json", "proto"] | None = None
    """None, here and for `network_instance`, is what suits the model."""
    network_instance: str | None = None
    link_state: bool = True
    timeout: _Interval = 30.0
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_server_name: str | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if not self.address.port:
            raise InputError(f"address {self.address} has no usable port: expected 1 to 65535")
        if self.password_file and self.password_env:
            raise InputError("give password_file or password_env, not both")
        if (self.password_file or self.password_env) and not self.username:
            raise InputError("a password needs a username")
        if bool(self.tls_cert) != bool(self.tls_key):
            raise InputError("give tls_cert and tls_key together")
        if self.tls_ca:
            if self.insecure:
                raise InputError("insecure means no TLS, not TLS without checks: give it or tls_ca, not both")
        elif self.tls_cert or self.tls_server_name:
            raise InputError("tls_cert and tls_server_name need tls_ca, which turns TLS on")
        else:
            check_exposure(self.address, self.insecure, "no TLS", "give tls_ca, or set insecure = true")

    @property
    def source(self) -> str:
        return f"gnmi:{self.address}"


def check_targets(targets: Sequence[GnmiConfig], *, is_pe: bool) -> None:
    for address, times in Counter(target.address for target in targets).items():
        if times > 1:
            raise InputError(f"{address} is in {times} [[gnmi]] tables: give it one")
    linked = [str(target.address) for target in targets if target.model == "srlinux" and target.link_state]
    if is_pe and len(linked) > 1:
        raise InputError(
            f"the gNMI targets {' and '.join(linked)} would each set this PE's link state: "
            "set link_state = false on all that are not this PE"
        )

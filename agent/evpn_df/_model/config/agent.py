"""The whole configuration file: what decisions depend on, and how the agent connects."""

from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import fields, replace

from evpn_df._model.address import Endpoint, Prefix, parse_endpoint
from evpn_df._model.config.beside_frr import as_frr_elects, check_frr_can, is_frr
from evpn_df._model.config.bgp import BgpConfig
from evpn_df._model.config.document import read_document
from evpn_df._model.config.election import Config
from evpn_df._model.config.gnmi import GnmiConfig, check_targets
from evpn_df._model.config.linux import LinuxConfig, Mode, check_enforceable
from evpn_df._model.config.own_routes import unusable_routes
from evpn_df._model.errors import InputError, quoted
from evpn_df._model.names import check_names
from evpn_df._model.tags import TagSet

DEFAULT_AGENT = "127.0.0.1:8584"
EVERYONE = "*"

_LONGEST_SOCKET_PATH = 103


def parse_api_address(text: str) -> Endpoint | Path:
    """Read HOST:PORT or unix:PATH."""
    if not text.startswith("unix:"):
        return parse_endpoint(text)
    path = text.removeprefix("unix:").removeprefix("//")
    if not 0 < len(path.encode(errors="replace")) <= _LONGEST_SOCKET_PATH or set(path) & set("?#%\0"):
        raise InputError(
            f"{quoted(path)} cannot name a socket: expected 1 to {_LONGEST_SOCKET_PATH} bytes, without ?, # or %"
        )
    return Path(path)


class GrpcConfig(Struct, frozen=True, kw_only=True):
    listen: str = DEFAULT_AGENT
    socket: Path | None = None
    """A second listener, on which file permissions alone say who may watch and change."""
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    watch: tuple[str, ...] = (EVERYONE,)
    change: tuple[str, ...] | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        parse_api_address(self.listen)
        if self.socket:
            parse_api_address(f"unix:{self.socket}")
        if bool(self.tls_cert) != bool(self.tls_key):
            raise InputError("tls_cert and tls_key go together")
        if self.tls_client_ca and not self.tls_cert:
            raise InputError("tls_client_ca needs tls_cert and tls_key")
        for name in (*self.watch, *(self.change or ())):
            if name != EVERYONE and not self.tls_client_ca:
                raise InputError(
                    f"{quoted(name)} can be recognised only by a certificate: give tls_client_ca, "
                    'or write ["*"] for everyone or [] for nobody'
                )


class MetricsConfig(Struct, frozen=True, kw_only=True):
    listen: Endpoint | None = None
    insecure: bool = False


class BmpConfig(Struct, frozen=True, kw_only=True):
    listen: Endpoint | None = None
    allow: tuple[Prefix, ...] = ()
    connect: tuple[Endpoint, ...] = ()
    add_path: Literal["auto", "on", "off"] = "auto"


class AgentConfig(Config, frozen=True, kw_only=True):
    state_dir: Path | None = None
    grpc: GrpcConfig = GrpcConfig()
    metrics: MetricsConfig = MetricsConfig()
    bmp: BmpConfig = BmpConfig()
    bgp: BgpConfig | None = None
    gnmi: tuple[GnmiConfig, ...] = ()
    linux: LinuxConfig = LinuxConfig()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_names("pe", (pe.name for pe in self.pes))
        check_names("segment", (segment.name for segment in self.segments))
        check_targets(self.gnmi, is_pe=self.local is not None)
        if self.bgp and self.bgp.advertise and not self.local:
            raise InputError("bgp.advertise needs a [local] table: an observer has no routes of its own")
        if self.bgp and self.bgp.advertise and self.local and self.local.advertiser:
            raise InputError("bgp.advertise makes the agent the advertiser: remove it, or local.advertiser")
        self.check_mode()

    def check_mode(self) -> None:
        """Options and a reload's kept keys can change the outcome, so it is checked again after them."""
        if self.linux.enforce:
            check_enforceable(self)
        for segment in self.segments if self.mode is Mode.BESIDE_FRR else ():
            check_frr_can(segment)

    @property
    def mode(self) -> Mode:
        """A Linux PE whose agent only listens to a router is taken to run FRR."""
        if self.bgp and self.bgp.advertise:
            return Mode.ALONE
        if self.local and self.local.advertiser:
            return Mode(self.local.advertiser)
        named = self.local and any(pe.address == self.local.address and is_frr(pe) for pe in self.pes)
        listens = self.bgp or self.bmp.listen or self.bmp.connect
        return Mode.BESIDE_FRR if self.linux.enforce and (named or listens) else Mode.THROUGH_API

    def warnings(self) -> list[str]:
        advertises = self.bgp is not None and self.bgp.advertise
        return super().warnings() + (unusable_routes(self) if advertises else [])

    def election(self) -> Config:
        """The part that the engine takes."""
        config = Config(**{field.name: getattr(self, field.name) for field in fields(Config)})
        return as_frr_elects(config) if self.mode is Mode.BESIDE_FRR else config


def load_config(path: Path | None, tags: TagSet | None = None) -> AgentConfig:
    """The file, or the defaults. `tags` come from the command line and replace the file's top-level ones."""
    config = read_document(path, AgentConfig) if path else AgentConfig()
    if path and isinstance(socket := parse_api_address(config.grpc.listen), Path):
        config = replace(config, grpc=replace(config.grpc, listen=f"unix:{path.parent / socket}"))
    return replace(config, tags=tags) if tags else config

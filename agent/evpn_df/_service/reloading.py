"""Which keys of a new configuration take effect at once, and which only at the next start."""

from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from evpn_df._model.config.agent import AgentConfig
from evpn_df._model.config.election import Config

_S = TypeVar("_S", bound=Struct)

_TLS_FILES = ("tls_cert", "tls_key", "tls_client_ca")


def reloaded(running: AgentConfig, wanted: AgentConfig) -> tuple[AgentConfig, list[str]]:
    """The configuration to go on with, and the keys in which it falls short of the wanted one."""
    postponed: list[str] = []

    def keeping(old: _S, new: _S, table: str, *keys: str) -> dict[str, object]:
        postponed.extend(table + key for key in keys if getattr(old, key) != getattr(new, key))
        return {key: getattr(old, key) for key in keys}

    grpc_keys = ["listen", "socket", "insecure"]
    # Files can be renewed, but the listener cannot take up or give up TLS, or asking for certificates.
    if any(bool(getattr(running.grpc, key)) != bool(getattr(wanted.grpc, key)) for key in _TLS_FILES):
        grpc_keys += (*_TLS_FILES, "watch", "change")
    partly = {
        "grpc": grpc_keys,
        "bmp": ["listen", "connect", "add_path"],
        "limits": ["connections", "subscribers", "message_bytes"],
    }
    fixed = (key for key in AgentConfig.__struct_fields__ if key not in (*Config.__struct_fields__, *partly))
    kept = keeping(running, wanted, "", *fixed)
    for table, keys in partly.items():
        old, new = getattr(running, table), getattr(wanted, table)
        kept[table] = replace(new, **keeping(old, new, f"{table}.", *keys))
    return replace(wanted, **kept), postponed

"""EVPN Designated Forwarder election.

The public interface is what this module exports, `evpn_df.client`, and the protobuf stubs in `evpn_df.v1`.
"""

__all__ = ["Election", "Finding", "InputError", "Pe", "Segment", "Signal", "elect"]

# Every command imports this module first, before it can handle Ctrl-C. So nothing is loaded until it is used.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from evpn_df._election.library import Election, Finding, InputError, Pe, Segment, Signal, elect
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from evpn_df._election import library

        return globals().setdefault(name, getattr(library, name))

    def __dir__():
        return sorted({*globals(), *__all__})


del TYPE_CHECKING

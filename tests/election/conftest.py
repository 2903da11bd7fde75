"""Under ASan, give C arrays of their exact size: the NUL that ends a `bytes` hides an overrun of one octet."""

import os

import pytest

from evpn_df._election import core
from evpn_df._election._native import ffi, lib


class ExactArrays:
    def __getattr__(self, name):
        def call(*arguments):
            arrays = {i: value for i, value in enumerate(arguments) if isinstance(value, bytes)}
            copies = {i: ffi.new("uint8_t[]", len(value)) for i, value in arrays.items()}
            for i, value in arrays.items():
                ffi.memmove(copies[i], value, len(value))
            result = getattr(lib, name)(*(copies.get(i, value) for i, value in enumerate(arguments)))
            for i, value in arrays.items():
                ffi.memmove(ffi.from_buffer(value), copies[i], len(value))
            return result

        return call


@pytest.fixture(autouse=True)
def exact_arrays(monkeypatch):
    if "libasan" in os.environ.get("LD_PRELOAD", ""):
        monkeypatch.setattr(core, "lib", ExactArrays())
        monkeypatch.setattr(core, "_elect", core.lib.df_elect)

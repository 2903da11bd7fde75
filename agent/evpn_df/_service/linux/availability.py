"""Whether enforcement can be loaded at all. The rest of this package needs the `linux` extra."""

import sys
from importlib.util import find_spec

from evpn_df._model.errors import InputError


def require_linux(needer: str = "linux.enforce") -> None:
    if sys.platform != "linux":
        raise InputError(f"{needer} works only on Linux")
    if find_spec("pyroute2") is None:
        raise InputError(f"{needer} needs pyroute2: pip install 'evpn-df[linux]'")

"""The extension that build.py makes of csrc/scan. scan.h declares what `lib` holds."""

from typing import Any

ffi: Any
lib: Any

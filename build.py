"""The hatchling build hook: compiles csrc/ with cffi and generates the gRPC stubs from proto/."""

import sys

# In the checkout, `python -m build` finds this file instead of PyPA's tool and would succeed at nothing.
if __name__ == "__main__":
    sys.exit(
        "build.py is this project's build hook, and in the checkout it hides the `build` package.\n"
        "Build a wheel with `pip wheel --no-deps .`, `uv build` or `pyproject-build`."
    )

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from importlib import resources
from pathlib import Path
from typing import Any

from cffi import FFI, VerificationError
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Module name -> its directory. csrc/NAME/ holds the sources, and NAME.h declares what Python may call.
EXTENSIONS = {"evpn_df._election._native": "csrc/election", "evpn_df._feeds._native": "csrc/scan"}

STUBS = "evpn_df/v1"


def declarations(header: Path) -> str:
    """A header as cffi reads it. Pointer arguments become `void *`, which takes `bytes` with no copy."""
    text = re.sub(r"/\*.*?\*/", "", header.read_text(encoding="utf-8"), flags=re.DOTALL)
    text = re.sub(r"^#.*", "", text, flags=re.MULTILINE)
    return re.sub(r"\b(?:struct )?\w+ \*(?=\w+[,)])", "void *", text)


def compile_extension(module: str, directory: Path, scratch: Path) -> Path:
    header = directory / f"{directory.name}.h"
    ffi = FFI()
    ffi.cdef(declarations(header))
    ffi.set_source(
        module,
        f'#include "{header.name}"',
        sources=sorted(str(source) for source in directory.glob("*.c")),
        include_dirs=[str(directory)],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        extra_compile_args=["-std=gnu11", "-O3", "-Wall", "-fvisibility=hidden"],
    )
    try:
        return Path(ffi.compile(tmpdir=str(scratch)))
    except VerificationError as error:
        sys.exit(f"Cannot compile {module}: {error}\nevpn-df needs GCC or Clang and Python's C headers.")


def generate_stubs(proto: Path, scratch: Path) -> list[Path]:
    package = scratch / STUBS
    package.mkdir(parents=True)
    (package / "__init__.py").write_text('"""The gRPC API, generated from proto/evpn_df/v1."""\n')
    if sources := sorted(str(source) for source in (proto / STUBS).glob("*.proto")):
        includes = [f"-I{proto}", f"-I{resources.files('grpc_tools') / '_proto'}"]
        outputs = [f"--{kind}_out={scratch}" for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
        # protoc finds the mypy plugins on PATH, which lacks an environment that is not activated.
        path = os.pathsep.join([os.environ.get("PATH", os.defpath), sysconfig.get_path("scripts")])
        command = [sys.executable, "-m", "grpc_tools.protoc", *includes, *outputs, *sources]
        subprocess.run(command, check=True, env={**os.environ, "PATH": path})
    return sorted(package.iterdir())


def install(built: Path, target: Path) -> Path:
    """Rename into place: writing over a shared object crashes the processes that have it mapped."""
    target.parent.mkdir(parents=True, exist_ok=True)
    staged = target.with_name(f"{target.name}.tmp{os.getpid()}")
    shutil.copy(built, staged)
    return staged.replace(target)


class BuildHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        agent = root / "agent"
        made = []
        with tempfile.TemporaryDirectory() as scratch:
            for module, directory in EXTENSIONS.items():
                built = compile_extension(module, root / directory, Path(scratch, module))
                made.append(install(built, agent / f"{module.replace('.', '/')}.abi3.so"))
            for stub in generate_stubs(root / "proto", Path(scratch)):
                made.append(install(stub, agent / STUBS / stub.name))
        for stale in set((agent / STUBS).glob("*_pb2*.py*")) - set(made):
            stale.unlink()

        # Git ignores these files, so the wheel lacks them unless they are named.
        build_data["artifacts"] += [f"/{path.relative_to(root).as_posix()}" for path in made]
        build_data["pure_python"] = False
        build_data["tag"] = f"cp311-abi3-{re.sub(r'[-.]', '_', sysconfig.get_platform())}"

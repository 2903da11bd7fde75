"""Pin a release: `PYTHONPATH=tests python -m release.pin CHECKOUT`.

The Python must have that release installed. CHECKOUT is its source, and `buf` must be on the path.
"""

import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from release import sessions, surface


def pin(checkout):
    pins = Path(__file__).with_name(version("evpn-df"))
    pins.mkdir()

    def write(name, facts):
        (pins / f"{name}.txt").write_text("".join(f"{fact}\n" for fact in sorted(set(facts))))

    subprocess.run(["buf", "build", checkout, "--exclude-source-info", "-o", pins / "api.binpb"], check=True)
    shutil.copytree(
        checkout / "examples", pins / "examples", ignore=shutil.ignore_patterns("*.bmp", "*.yml", "*.service")
    )
    shutil.copy(Path(__file__).with_name("pe.toml"), pins)
    write("python", surface.python())
    write("commands", surface.commands())
    write("configuration", surface.configuration())
    write("offline-json", sessions.offline_json(pins))
    write("live-json", sessions.live_json(pins, pins / "state"))
    with tempfile.TemporaryDirectory() as scratch:
        write("state", sessions.kept(pins, shutil.copytree(pins / "state", Path(scratch, "state"))))


if __name__ == "__main__":
    pin(Path(sys.argv[1]))

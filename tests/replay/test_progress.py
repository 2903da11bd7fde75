import os
import pty
import re
import subprocess
import sys

from evpn_df._model.tags import TagSet
from evpn_df._replay.synthetic import Fabric
from evpn_df._replay.writers import write_bmp
from support.process import run

AT_ONCE = (
    "from evpn_df._cli import main; from evpn_df._cli.text import progress as p; "
    "p._QUIET_SECONDS = p._REFRESH_SECONDS = 0; main.main()"
)


def test_a_terminal_gets_progress_and_the_results_stay_clean(tmp_path):
    path = tmp_path / "a.bmp"
    path.write_bytes(
        b"".join(write_bmp(Fabric(segments=20, pes=2, tags=TagSet.parse("1-50"), faults=300).history()))
    )
    master, terminal = pty.openpty()
    with (tmp_path / "out").open("w+") as output:
        command = [sys.executable, "-c", AT_ONCE, "replay", path]
        process = subprocess.Popen(
            command, stdout=output, stderr=terminal, env=os.environ | {"TERM": "xterm"}
        )
        os.close(terminal)
        shown = b""
        with open(master, "rb", buffering=0) as screen:
            while b"skipped" not in shown:
                shown += screen.read(4096)
            assert process.wait(60) == 0
    plain = run("replay", path)
    assert re.search(rb"Replaying.*\d\d%.*\d:\d\d:\d\d.* left", shown)
    assert (tmp_path / "out").read_text() == plain.stdout
    assert "Replaying" not in plain.stderr

import json
import subprocess
import sys

import pytest

from support.frr import obstacle
from support.process import ROOT


def test_a_fault_of_each_kind_makes_no_loop_and_loses_no_change():
    if reason := obstacle():
        pytest.skip(reason)
    command = [sys.executable, ROOT / "bench" / "faults.py", "--faults", "4", "--fabrics", "2"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    figures = json.loads(done.stdout)
    assert (len(figures["struck"]), figures["changes_acknowledged"] > 0) == (4, True)

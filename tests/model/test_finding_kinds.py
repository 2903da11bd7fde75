"""Every kind that the code can report is known to `--ignore`, and has its row in the manual."""

import ast
import re

from evpn_df._model.finding_kinds import KINDS
from support.process import ROOT


def test_the_page_has_a_whole_row_for_each_kind():
    rows = re.findall(r"^\| `([a-z-]+)`(?: \*)? \|(.*)\|$", (ROOT / "docs/findings.md").read_text(), re.M)
    assert sorted(kind for kind, _ in rows) == sorted(KINDS)
    assert [
        kind for kind, rest in rows if list(map(bool, map(str.strip, rest.split("|")))) != [True] * 3
    ] == []


def test_the_code_reports_no_other_kind():
    reported = {
        node.args[0].value
        for path in (ROOT / "agent/evpn_df").glob("_*/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("Finding", "Objection")
        and node.args
        and isinstance(node.args[0], ast.Constant)
    }
    assert {"no-df", "hrw-tie"} <= reported <= set(KINDS)

import json

import pytest

from support.feeds import Reading
from support.routes import ESI


def lines(*events):
    return "\n".join(
        json.dumps({"time": time, "es_route": {"esi": ESI, "originator": f"192.0.2.{pe}", **more}})
        for time, pe, more in events
    ).encode()


@pytest.mark.parametrize(
    ("announced", "withdrawn", "expected"),
    [
        (["192.0.2.2:1"], "", [1]),
        (["192.0.2.2:1", "192.0.2.2:2"], "", [1]),
        ([""], "192.0.2.2:1", [1]),
        (["192.0.2.2:1"], "192.0.2.2:2", [1, 2]),
        (["192.0.2.2:1", "192.0.2.2:2"], "192.0.2.2:2", [1, 2]),
    ],
)
def test_an_rd_that_is_left_out_fits_any(announced, withdrawn, expected):
    events = [(1, 1, {"rd": "192.0.2.1:1"}), *((1, 2, {"rd": rd}) for rd in announced)]
    assert Reading(lines(*events, (2, 2, {"rd": withdrawn, "withdrawn": True}))).pes() == expected


def test_a_line_out_of_order_is_named():
    (warning,) = Reading(
        lines((100, 1, {}), (200, 2, {}), (150, 2, {"withdrawn": True}), (200, 3, {}))
    ).warnings
    assert "line 3 is dated 50 s before line 2" in warning

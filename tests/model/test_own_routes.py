import tomllib

import pytest

from evpn_df._model.config.agent import AgentConfig
from evpn_df._model.config.document import from_table
from support.routes import ESI, PE1

ADVERTISE = '[bgp]\nasn = 65000\nadvertise = true\n[[bgp.neighbor]]\naddress = "127.0.0.1"'
TARGETS = 'route_target_base = "65000:0"'


def warnings(encapsulation, segment, service, bgp=ADVERTISE):
    text = (
        f'local = {{ address = "{PE1}", encapsulation = "{encapsulation}" }}\n'
        f'[[segment]]\nesi = "{ESI}"\n{segment}\n[[service]]\n{service}\n{bgp}'
    )
    return from_table(tomllib.loads(text), AgentConfig).warnings()


@pytest.mark.parametrize(
    ("encapsulation", "segment", "service", "expected"),
    [
        ("vxlan", 'tags = "1-2"', f'tags = "1-9"\n{TARGETS}', []),
        ("vxlan", 'tags = "1-9"', f'tags = "1-2"\n{TARGETS}', ["tags 3-9 would have no route target"]),
        ("vxlan", "port_active = true", "tags = 1", []),
        ("mpls", "tags = 1\nesi_label = 16", f"tags = 1\nlabel = 17\n{TARGETS}", []),
        ("mpls", 'tags = 1\nredundancy = "single-active"', f"tags = 1\nlabel = 17\n{TARGETS}", []),
        (
            "mpls",
            'tags = "1-2"',
            "tags = 1\nevi = 1",
            ["1-2 would have no route target", "MPLS label 0", "ESI label would be 0"],
        ),
    ],
)
def test_what_other_routers_need_in_the_a_d_routes_is_warned_of(encapsulation, segment, service, expected):
    for words, warning in zip(expected, warnings(encapsulation, segment, service), strict=True):
        assert words in warning


def test_a_pe_whose_router_advertises_for_it_needs_none_of_that():
    assert warnings("mpls", "tags = 1", "tags = 1", bgp="") == []

import re

import pytest

from evpn_df import InputError
from evpn_df._model.config.agent import load_config
from support.process import ROOT
from support.routes import ESI, config, pe_config

SEGMENT = f'[[segment]]\nesi = "{ESI}"\n'
PLAIN = f'# café\n[local]\naddress = "192.0.2.1"\n\n{SEGMENT}tags = "1-100,200"\nalgorithm = "highest-preference"\n'


def load(tmp_path, content):
    path = tmp_path / "agent.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    (segment,) = load(tmp_path, PLAIN.replace("\n", line_end).encode(encoding)).segments
    assert (segment.esi, str(segment.tags), segment.algorithm) == (ESI, "1-100,200", 2)


@pytest.mark.parametrize(("comment", "encoding"), [("café", "cp1252"), ("表", "cp932"), ("узел", "cp1251")])
def test_a_comment_may_be_in_any_code_page(tmp_path, comment, encoding):
    assert load(tmp_path, PLAIN.replace("café", comment).encode(encoding)) == load(tmp_path, PLAIN)


def test_no_break_spaces_from_a_web_page_are_spaces(tmp_path):
    assert load(tmp_path, PLAIN.replace(" ", "\xa0")) == load(tmp_path, PLAIN)


def test_a_line_that_does_not_parse_is_not_repeated(tmp_path):
    with pytest.raises(InputError, match="line 1") as raised:
        load(tmp_path, "password = hunter2\n")
    assert "hunter2" not in str(raised.value)


def test_a_pes_settings_without_local_are_pointed_out():
    (warning,) = config(SEGMENT + "preference = 5").warnings()
    assert "without [local]" in warning
    assert not config(SEGMENT + 'tags = "5"').warnings()


def test_values_may_be_typed_loosely():
    loose = 'esi = " 0011.2233.4455.6677.8899"\ntags = [200, "1 - 100"]\nalgorithm = "Highest_Preference "'
    assert config(f"[[segment]]\n{loose}").segments == config(PLAIN).segments


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            SEGMENT + "prefrence = 1",
            "segment[1]: unknown key 'prefrence'; the nearest known key is 'preference'",
        ),
        ("[[segments]]", "unknown key 'segments'; the nearest known key is 'segment'"),
        (SEGMENT + "preference = 65536", "segment[1].preference: 65536 is out of range: expected 0 to 65535"),
        (SEGMENT + 'preference = "5"', "expected a whole number without quotes, not '5'"),
        (SEGMENT + "preference = true", "expected a whole number, not True"),
        (SEGMENT + 'algorithm = "best"', "'best' is not an algorithm: expected modulo, hrw"),
        (SEGMENT + 'redundancy = "both"', "'both' is not one of all-active, single-active"),
        (SEGMENT + 'tags = "1-4294967294"', "at most 1,048,576"),
        (SEGMENT * 2, f"{ESI} is in 2 [[segment]] tables"),
        ("[segment]", "write [[segment]] with double brackets"),
        ("[local]", "local: the key 'address' is missing"),
        ("[timers]\nwait = nan", "timers.wait: nan is out of range"),
        ('[[service]]\ntags = "1-2"\nvni = 5', "use vni_base"),
        ("[[service]]\ntags = 1\n[[service]]\ntags = 1", "tag 1 is in two services"),
        ("[[service]]\ntags = 9\nvni_base = 16777210", "tag 9 would have vni 16777219"),
        ("tags = ", "not valid TOML"),
        (b'state_dir = "caf\xe9"', "state_dir: this is not UTF-8"),
        (b"\ncaf\xe9 = 1\n", "line 2, column 4): this is not UTF-8"),
        (SEGMENT + "tags = 1-100\n", "line 3, column 9): put text, addresses and tag lists in quotes"),
        (SEGMENT + "ac_df = True # yes\n", "write true or false, in lower case"),
        ("tags = \u201c1\u201d\n", "write straight quotes"),
        ("local:\n  address: 192.0.2.1\n", "write key = value"),
        ('state_dir = "C:\\state"\n', "in single quotes"),
        ("[[local]]", "write [local] with single brackets"),
        (SEGMENT + "[segment.override]", "write [[segment.override]] with double brackets"),
        (SEGMENT + "wait = 1", "'wait' belongs in [timers]"),
        ('[local]\ntags = "1"', "'tags' belongs above the first table or in [[segment]]"),
        ('state_dir = ""', "state_dir: '' is not a path"),
        ('state_dir = "~no-such-user/state"', "the home of an unknown user"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_remedy(tmp_path, content, message):
    with pytest.raises(InputError, match=f"agent.toml: .*{re.escape(message)}"):
        load(tmp_path, content)


def test_two_local_services_cannot_share_a_route_key():
    with pytest.raises(InputError, match="same route distinguisher"):
        pe_config(rest="[[service]]\ntags = 1\nevi = 2\n[[service]]\ntags = 2")


def test_a_setting_without_effect_is_pointed_out():
    (warning,) = pe_config('algorithm = "hrw"\npreference = 5').warnings()
    assert "preference: no effect" in warning


def test_the_examples_in_the_configuration_page_load(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "configuration.md").read_text(), re.DOTALL)
    assert len(examples) >= 3
    assert [load(tmp_path, example).warnings() for example in examples] == [[]] * len(examples)

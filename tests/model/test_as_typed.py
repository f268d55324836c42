"""A file as people save or type it reads like the clean one."""

import codecs
import unicodedata

import pytest

from pwe3app.model.network import LinkEnd
from pwe3app.model.reader import load_network
from tests.model.support import FULL, assert_refused, contents, save

SAVED = {
    "byte-order mark": FULL.encode("utf-8-sig"),
    "UTF-16": FULL.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + FULL.encode("utf-16-be"),
    "UTF-16 without a mark": FULL.encode("utf-16-le"),
    "UTF-32": FULL.encode("utf-32"),
    "CRLF": FULL.replace("\n", "\r\n").encode(),
    "CR": FULL.replace("\n", "\r").encode(),
    "DOS end of file": FULL.encode() + b"\x1a",
    "one decomposed accent": FULL.replace("ü", unicodedata.normalize("NFD", "ü"), 1),
    "no-break spaces": FULL.replace(" ", "\xa0"),
    "tabs on blank lines": FULL.replace("hosts:", "\t\n\t# hosts\nhosts:"),
    "trailing blanks": FULL.replace("\n", " \t\n"),
    "document markers": f"---\n{FULL}---\n",
    "no version": FULL.replace("version: 1\n", ""),
    "letter case": FULL.replace("mpls", "MPLS").replace("adapt", "Adapt").replace("sdh:", "SDH:"),
    "case of choices": FULL.replace("t: link", "t: Link").replace("openflow", "OpenFlow"),
    "spacing in functions": FULL.replace("pass mpls", '" pass \t mpls "'),
    "ends without quotes": FULL.replace('"', ""),
    "a space before the port": FULL.replace('"pe1:1"', "pe1: 1").replace("pe2:2", "pe2 : 2"),
    "quoted numbers": FULL.replace("cost: 10", "cost: '10'").replace("200", "'200'"),
    "other numerals": FULL.replace("1000", "1e3").replace("9000", "9_000").replace("10,", "10.0,"),
    "yes for true": FULL.replace("true", "Yes"),
    "a list of one without brackets": FULL.replace("[mpls]", "mpls").replace("[west-1]", "west-1"),
    "a repeated function": FULL.replace("pass mpls", "pass mpls, pass MPLS"),
    "empty values": FULL.replace("h2: {}", "h2:").replace("max_labels", "domain: ~, max_labels"),
}


@pytest.mark.parametrize("how", SAVED)
def test_it_reads_like_the_clean_file(tmp_path, how):
    assert SAVED[how] != FULL
    clean = load_network(save(tmp_path, FULL))
    assert contents(load_network(save(tmp_path, SAVED[how]))) == contents(clean)


@pytest.mark.parametrize("name", ["NO", "on", "12", "007", "1.10", "1e3", "null", "2024-01-02"])
def test_names_stay_as_written_everywhere(tmp_path, name):
    as_switch = f"""\
        switches: {{{name}: , s: }}
        links: [ends: [{name}, s], ends: [{name}:30, s]]
        services: {{{name}: {{a: {name}:1, z: s:9, avoid: [{name}]}}}}
    """
    network = load_network(save(tmp_path, as_switch))
    assert [link.ends[0] for link in network.links.values()] == [LinkEnd(name), LinkEnd(name, 30)]
    assert (network.services[name].a, network.services[name].avoid) == (f"{name}:1", (name,))
    as_host = f"switches: {{s: }}\nhosts: {{{name}: }}\nservices: {{x: {{a: {name}, z: s:9}}}}"
    assert load_network(save(tmp_path, as_host)).services["x"].a == name


@pytest.mark.parametrize(
    ("written", "dpid"),
    [
        ("16", 16),
        ("010", 10),
        ("0x10", 16),
        ("0X1F", 31),
        ("0000000000000010", 16),
        ("'0000000000000010'", 16),
        ("'1000000000000001'", 0x1000000000000001),
        ("00000000000001e5", 0x1E5),
        ("00:00:00:00:00:00:00:10", 16),
        ("10:00:00:00:00:00:00:59", 0x1000000000000059),
        ("00:00:00:00:01:0A", 0x10A),
        ("of:000000000000000a", 10),
        ("18446744073709551615", 2**64 - 1),
    ],
)
def test_forms_of_a_dpid(tmp_path, written, dpid):
    network = load_network(save(tmp_path, f"switches:\n  s:\n    dpid: {written}\n"))
    assert network.switches["s"].dpid == dpid


def test_a_json_number_is_a_decimal_dpid_at_any_length(tmp_path):
    path = save(tmp_path, '{"switches": {"s": {"dpid": 1000000000000001.0}}}', "net.json")
    assert load_network(path).switches["s"].dpid == 10**15 + 1


def test_anchors_and_merge_keys(tmp_path):
    text = """\
        x-core: &core {functions: &pass [pass mpls], domain: west, max_labels: 1}
        x-east: &east {domain: east}
        switches:
          a: {max_labels: 2, <<: [*east, *core]}
          b: {functions: *pass}
          c: *core
    """
    a, b, c = load_network(save(tmp_path, text)).switches.values()
    assert (a.domain, a.max_labels, c.domain, c.max_labels) == ("east", 2, "west", 1)
    assert list(map(str, a.functions + b.functions + c.functions)) == ["pass mpls"] * 3


def test_empty_sections(tmp_path):
    text = "protocols:\nswitches: {s: {functions: }}\nhosts: []\nlinks: {}\nservices: ~\n"
    assert contents(load_network(save(tmp_path, text))) == contents(
        load_network({"switches": {"s": {}}})
    )


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    assert_refused(save(tmp_path, FULL.encode("cp1252")), 10, "save it as UTF-8")

"""A summary's file, and a network file that lists it."""

import json
import random
from functools import reduce
from operator import getitem

import pytest

import pwe3app
from pwe3app.model.files.writer import network_to_mapping, network_to_yaml
from pwe3app.model.summaries.summary_file import load_summary, summary_to_json
from tests.support import ROOT

EXAMPLE = ROOT / "topologies" / "transit.yaml"
TEXT = (ROOT / "topologies" / "transit" / "core.json").read_text()
NETWORK = "version: 1\nsummaries: core.json\nhosts: {h: {}}\nlinks: [{ends: [h, c2]}]\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(summary=TEXT, network=NETWORK, encoding="utf-8"):
        (tmp_path / "core.json").write_text(summary, encoding=encoding)
        (tmp_path / "net.yaml").write_text(network)
        return pwe3app.load_network(tmp_path / "net.yaml")

    return write_and_load


def test_it_is_written_as_it_was_read_however_it_was_saved(load):
    assert summary_to_json(load().summaries["core"]) == TEXT
    resaved = json.dumps(json.loads(TEXT), indent=4, sort_keys=True).replace("\n", "\r\n")
    assert load(resaved, encoding="utf-16").summaries == load().summaries


def test_a_network_is_written_with_its_summaries_and_without_their_borders(tmp_path):
    network = pwe3app.load_network(EXAMPLE)
    (tmp_path / "copy.yaml").write_text(network_to_yaml(network))
    for source in (tmp_path / "copy.yaml", network_to_mapping(network, whole=True)):
        copy = pwe3app.load_network(source)
        assert (copy.summaries, copy.switches) == (network.summaries, network.switches)
    assert list(network_to_mapping(network)["switches"]) == ["w1", "w2", "e1"]


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ('"version": 1', '"version": 2', "core.json:3: this summary has version 2"),
        ("pwe3-summary", "other", "core.json:1: this is no summary of a domain"),
        ('"max_depth": 4,', "", "core.json:1: the key 'max_depth' is missing"),
        ('"hops":3', '"hops":-3', "core.json:20: offer 1: hops must not be negative"),
        ('"hops":3', '"hop":3', "core.json:20: offer 1: unknown key 'hop'; did you mean 'hops'"),
        ('"hops":3', '"hops":3,"hops":1', "core.json:20: duplicate key 'hops'"),
        ('"enter":"c1"', '"enter":"c9"', "enter names 'c9', which is not among the summary's bord"),
        ('"gives":["ethernet"]', '"gives":[]', "gives must be a list of one protocol or more"),
        ('"clearance":0', '"clearance":99', "offer 1: clearance must be from 0 to 6"),
        ('"depth":2', '"depth":1', "offer 1: it names more layers than the depth"),
        ("\n]\n}", "", "core.json:57: invalid JSON"),
    ],
)
def test_an_error_in_the_summary_is_placed_in_both_files(load, old, new, error):
    with pytest.raises(pwe3app.InvalidNetwork, match=f"net.yaml:2: summary .*{error}"):
        load(TEXT.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("core.json", "gone.json", ":2: summary .*gone.json: cannot read the file"),
        ("core.json", "net.yaml", ":2: summary .*net.yaml:1: this is no summary"),
        ("core.json", "[core.json, core.json]", ":2: this is a second summary of domain 'core'"),
        ("hosts:", "switches: {c1: {}}\nhosts:", ":3: switches: 'c1' is a border switch in the"),
        ("hosts:", "switches: {x: {domain: core}}\nhosts:", ":3: switches: 'x' cannot be in dom"),
        ("{h: {}}", "{h: {}, c1: {}}", ":3: hosts: 'c1' is a border switch"),
        ("hosts:", "protocols: {sdh: {wire: vlan}}\nhosts:", ":2: the wire of sdh is vlan, but"),
        ("c2]", "paris]", ":4: link 1: unknown switch or host 'paris'"),
    ],
)
def test_an_error_in_how_it_is_used(load, old, new, error):
    with pytest.raises(pwe3app.InvalidNetwork, match=f"net.yaml{error}"):
        load(network=NETWORK.replace(old, new))


def test_any_value_anywhere_is_read_or_refused(tmp_path):
    draw, file, refused = random.Random(0), tmp_path / "core.json", 0
    for _ in range(300):
        document, place = json.loads(TEXT), []
        while isinstance(part := reduce(getitem, place, document), dict | list) and part:
            place.append(draw.choice(list(part) if isinstance(part, dict) else range(len(part))))
            if draw.random() < 0.3:
                break
        junk = [None, [], {}, [[]], {"a": 1}, "x", "", -1, 1.5, 10**30, float("nan"), True]
        reduce(getitem, place[:-1], document)[place[-1]] = draw.choice(junk)
        file.write_text(json.dumps(document))
        try:
            load_summary(str(file))
        except pwe3app.InvalidNetwork:
            refused += 1
    assert refused > 200

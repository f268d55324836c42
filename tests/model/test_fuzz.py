"""Damaged files either read or raise InvalidNetwork. PWE3_FUZZ=20000 makes a longer, random run."""

import json
import os
import re
from contextlib import suppress

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.importing.importer import import_graph
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.reader import load_network, load_with_lines
from pwe3app.model.review.slips import find_slips
from tests.model.graphs import FORMATS
from tests.model.support import FULL, contents, save

EXAMPLES = int(os.environ.get("PWE3_FUZZ", 0))
fuzz = settings(
    max_examples=EXAMPLES or 100, derandomize=not EXAMPLES, deadline=None, database=None
)

NETWORKS = {"yaml": FULL, "json": json.dumps(yaml.safe_load(FULL), indent=1)}
PIECES = [
    *"[]{}<>:,\"'#&*!|%?-~\\ \t\n\0\x7f\x85\u2028\ufeff\u200b²٣İ",
    *("", "[]", "{}", "null", "true", "NaN", "-1", "0", "1e999", "1e-320", "9" * 5000, "x" * 300),
    *("&a ", "*a", "<<", "!!str ", "\n---\n", "\\ud800", "&#0;", "&#xd800;", "[[1]]", "h1", "pe1"),
]


@st.composite
def damaged(draw, text):
    tokens = re.findall(r"[\w.]+|\s+|.", text)
    places = st.integers(0, len(tokens) - 1)
    for place in draw(st.lists(places, min_size=1, max_size=3)):
        piece = draw(st.sampled_from(PIECES) | places.map(tokens.__getitem__))
        tokens[place] = piece + tokens[place] * draw(st.booleans())
    return "".join(tokens).encode()


def assert_survives_writing(folder, network):
    network = with_dpids_and_ports(network)
    assert contents(load_network(save(folder, network_to_yaml(network)))) == contents(network)


@pytest.mark.parametrize("format_", [*NETWORKS, *(f"graph.{name}" for name in FORMATS)])
@fuzz
@given(data=st.data())
def test_damaged_files(tmp_path_factory, format_, data):
    folder = tmp_path_factory.getbasetemp()
    text = NETWORKS.get(format_) or FORMATS[format_.removeprefix("graph.")]
    file = str(save(folder, data.draw(damaged(text)), f"fuzzed.{format_}"))
    try:
        network = load_with_lines(file)[0] if format_ in NETWORKS else import_graph(file).network
    except InvalidNetwork as error:
        message = str(error)
    else:
        message = "".join(slip.message for slip in find_slips(network))
        assert_survives_writing(folder, network)
    assert len(message.encode()) < 20_000


scalars = st.sampled_from([*PIECES, None, True, 1, -1, 10**400, 0.5, float("nan"), b"x", ()])
anything = st.recursive(
    scalars, lambda each: st.lists(each) | st.dictionaries(scalars, each), max_leaves=3
)


@fuzz
@given(data=st.data())
def test_damaged_mappings(data):
    document = parent = json.loads(NETWORKS["json"])
    while True:
        key = data.draw(
            st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent)))
        )
        if not (
            isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 4))
        ):
            break
        parent = parent[key]
    parent[key] = data.draw(anything)
    with suppress(InvalidNetwork):
        assert network_to_yaml(load_network(document)).startswith("version: 1")

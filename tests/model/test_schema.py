"""The published JSON Schema says what the reader does."""

import json
from copy import deepcopy
from functools import reduce
from operator import getitem

import pytest
import yaml
from jsonschema import Draft7Validator

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.parsing.links import LINK_KEYS
from pwe3app.model.parsing.nodes import HOST_KEYS, POSITION_KEYS, SWITCH_KEYS
from pwe3app.model.parsing.protocols import PROTOCOL_KEYS
from pwe3app.model.reader import DOCUMENT_KEYS, SECTION_LIMITS, load_network
from pwe3app.model.service import SETTINGS
from tests.model.support import FULL
from tests.support import ROOT

SCHEMA = json.loads((ROOT / "docs" / "network.schema.json").read_text())
VALIDATOR = Draft7Validator(SCHEMA)
EXAMPLE = yaml.safe_load(FULL)
KINDS = {
    "protocol": (("protocols", "sdh"), PROTOCOL_KEYS),
    "switch": (("switches", "pe1"), SWITCH_KEYS),
    "position": (("switches", "pe1", "position"), POSITION_KEYS),
    "host": (("hosts", "h1"), HOST_KEYS),
    "link": (("links", 1), LINK_KEYS),
    "service": (("services", "blue"), SETTINGS),
}
# The schema cannot know which names exist, or that a number is no protocol.
REFERENCES = {"a", "z", "ends", "avoid", "via", "diverse_from", "protocols"}


def test_the_schema_is_valid_and_accepts_the_examples():
    Draft7Validator.check_schema(SCHEMA)
    VALIDATOR.validate(EXAMPLE)
    for file in (ROOT / "topologies").glob("*.yaml"):
        VALIDATOR.validate(yaml.safe_load(file.read_text()))


def test_sections_and_their_limits():
    sections = SCHEMA["properties"]
    assert tuple(sections) == DOCUMENT_KEYS
    for key, most in SECTION_LIMITS.items():
        assert sections[key].get("maxProperties", sections[key].get("maxItems")) == most


@pytest.mark.parametrize("kind", KINDS)
def test_schema_and_reader_agree_on_each_key(kind):
    place, keys = KINDS[kind]
    properties = SCHEMA["definitions"][kind]["properties"]
    assert set(properties) == set(keys)
    for key in [*(key for key in keys if key not in REFERENCES), "unknown"]:
        rules = properties.get(key, {})
        bounds = [rules[each] for each in rules if each.lower().endswith(("minimum", "maximum"))]
        around_bounds = [int(bound) + step for bound in bounds for step in (-1, 0, 1)]
        phrases = ["Adapt IP  in mpls", "adapt ip to mpls", "0x1f", "word"]
        for value in [*around_bounds, *rules.get("enum", []), *phrases, None, 70.5, {"k": 1}]:
            document = deepcopy(EXAMPLE)
            reduce(getitem, place, document)[key] = value
            assert VALIDATOR.is_valid(document) == is_read(document), (key, value)


def is_read(document):
    try:
        load_network(document)
    except InvalidNetwork:
        return False
    return True

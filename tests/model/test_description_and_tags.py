"""A service's own words stay as they were written, and bear on no circuit."""

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.files.service_file import load_services
from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec

TEXTS = st.text(max_size=12) | st.sampled_from(["no", "null", "~", "<<", "007", "a: b", "x\ny", ""])


def read(folder, text):
    (folder / "services.yaml").write_text(text, encoding="utf-8")
    found = load_services(str(folder / "services.yaml"))
    if found.errors:
        raise InvalidNetwork(found.errors)
    return found.services


@settings(max_examples=150, deadline=None, derandomize=True)
@given(TEXTS, st.dictionaries(TEXTS, TEXTS, max_size=2))
def test_whatever_is_accepted_is_written_and_read_back(tmp_path_factory, description, tags):
    try:
        spec = ServiceSpec(a="h1", z="h2", description=description, tags=tags)
    except ValidationError:
        return
    text = network_to_yaml(Network({}, {}, {}, {}, {"blue": spec}))

    assert read(tmp_path_factory.getbasetemp(), text) == {"blue": spec}
    assert yaml.safe_load(text)["services"]["blue"].get("tags", {}) == spec.tags


def test_values_without_quotes_stay_as_written(tmp_path):
    line = "{a: h1, z: h2, description: ACME  Ltd, tags: {Order: 007, gold: NO, note: }}"
    spec = read(tmp_path, f"version: 1\nservices:\n  blue: {line}")["blue"]

    assert spec.description == "ACME  Ltd"
    assert spec.tags == {"Order": "007", "gold": "NO", "note": ""}
    assert hash(spec) == hash(ServiceSpec(a="h1", z="h2"))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ('description: "a\\e[2J"', "description must have no control character"),
        (f"description: {'x' * 2001}", "description must have at most 2000 characters"),
        ("tags: [gold]", "tags: expected a mapping"),
        ("tags: {site: [a, b]}", "tags: site must be text"),
        ('tags: {" ": x}', "tags must be named in one line"),
    ],
)
def test_what_is_no_text_is_refused_by_line(tmp_path, fields, cause):
    with pytest.raises(InvalidNetwork, match=f":3: service 'blue': {cause}"):
        read(tmp_path, f"version: 1\nservices:\n  blue: {{a: h1, z: h2, {fields}}}")

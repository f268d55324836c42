"""A link's ``vlans``, ``labels`` and ``probe``."""

import pytest

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.files.writer import network_to_yaml
from pwe3app.model.reader import load_network, load_with_warnings
from tests.model.support import save


def read(folder, keys):
    text = f"version: 1\nswitches: {{a: {{}}, b: {{}}}}\nlinks:\n  - {{ends: [a, b], {keys}}}\n"
    return load_network(save(folder, text))


@pytest.mark.parametrize(
    "written", ['"100-199,300"', "[300, 100-199]", '"300; 100 - 150 151..199"']
)
def test_they_are_read_as_typed_and_written_back(tmp_path, written):
    network = read(tmp_path, f"vlans: {written}, labels: 777, probe: no")

    text = network_to_yaml(network)
    assert '{ends: [a, b], vlans: "100-199,300", labels: "777", probe: false}' in text
    assert load_network(save(tmp_path, text)).links == network.links


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("vlans: 0-10", "vlans must be from 1 to 4094, not '0-10'"),
        ("labels: 15", "labels must be from 16 to 1048575"),
        ("vlans: 200-100", "vlans must have rising ranges"),
        ("vlans: []", "vlans must be numbers and ranges"),
        ("labels: [[16]]", "labels must be numbers and ranges"),
        ("vlans: 100-199,300", "a comma ends a value"),
        ("probe: never", "probe must be true or false"),
    ],
)
def test_a_bad_one_is_named_with_its_line(tmp_path, keys, cause):
    with pytest.raises(InvalidNetwork, match=f"4: .*{cause}"):
        read(tmp_path, keys)


def test_they_are_warned_of_on_a_link_to_a_host(tmp_path):
    text = "version: 1\nswitches: {a: {}}\nhosts: {h: {}}\nlinks: [{ends: [h, a], vlans: 7}]"
    _, (warning,) = load_with_warnings(str(save(tmp_path, text)))

    assert warning.message == "link 1: vlans and labels have an effect only between two switches"

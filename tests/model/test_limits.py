import pytest

from pwe3app.model import limits
from pwe3app.model.importing import graph
from pwe3app.model.importing.importer import import_graph
from pwe3app.model.reader import load_network
from tests.model.graphs import FORMATS
from tests.model.support import assert_refused, problems, save


def test_file_size(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert_refused(tmp_path / "huge", None, "limit of 64 MiB")


@pytest.mark.parametrize("depth", [40, 100_000])
@pytest.mark.parametrize(
    ("start", "opening", "closing", "end", "read"),
    [
        ("switches: ", "[", "]", "", load_network),
        ('{"switches": ', "[", "]", "}", load_network),
        ('{"nodes": ', "[", "]", "}", import_graph),
        ("graph [", "a [", "]", "]", import_graph),
        ("<graphml>", "<a>", "</a>", "</graphml>", import_graph),
    ],
)
def test_nesting(tmp_path, start, opening, closing, end, read, depth):
    path = save(tmp_path, start + opening * depth + closing * depth + end)
    [(_, message)] = problems(str(path), read)
    assert "limit of 32 levels" in message


@pytest.mark.parametrize("form", ["[{}]", "{{<<: [{}]}}"])
def test_aliases_that_multiply(tmp_path, form):
    lines = [f"x-{n}: &a{n} " + form.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 12)]
    path = save(tmp_path, "\n".join(["x-0: &a0 {k: v}", *lines]))
    assert_refused(path, 8, "limit of 5,000,000 values")


def test_aliases_that_repeat_a_long_text(tmp_path):
    path = save(tmp_path, f"x-a: &a {'x' * 100_000}\nx-b: [{'*a, ' * 5000}]")
    assert_refused(path, 2, "limit of 5,000,000 values")


def test_xml_entities(tmp_path):
    text = '<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>'
    assert_refused(str(save(tmp_path, text)), 2, "entity expansion", import_graph)


def test_an_external_entity_is_not_read(tmp_path):
    dtd = save(tmp_path, '<!ENTITY a "leaked">', "outside.dtd")
    node = '<node id="n"><data key="label">&a;</data></node>'
    text = f'<!DOCTYPE graphml SYSTEM "{dtd}"><graphml><graph>{node}</graph></graphml>'
    assert list(import_graph(str(save(tmp_path, text))).network.switches) == ["n"]


@pytest.mark.parametrize(("section", "most"), [("protocols", 256), ("switches", 100_000)])
def test_counts(section, most):
    too_many = dict.fromkeys(map(str, range(most + 1)))
    assert_refused({section: too_many}, None, f"more {section} than the limit of {most:,}")


def test_parsing_stops_at_the_first_entry_past_a_limit(tmp_path):
    text = "protocols:\n" + "".join(f"  p{number}:\n" for number in range(256))
    assert "p255" in load_network(save(tmp_path, text)).protocols
    assert_refused(save(tmp_path, f"{text}  more:\n  [broken"), 258, "limit of 256")


def test_aliases_that_repeat_a_mistake(tmp_path):
    switches = "".join(f"  s{number}: {{functions: *a}}\n" for number in range(2000))
    path = save(tmp_path, f"x-a: &a [{'x, ' * 2000}]\nswitches:\n{switches}")
    assert [line for line, _ in problems(path)] == [1, None]


@pytest.mark.parametrize("format_", FORMATS)
@pytest.mark.parametrize("section", ["switches", "links"])
def test_counts_in_a_graph(tmp_path, monkeypatch, format_, section):
    monkeypatch.setattr(graph, f"MAX_{section.upper()}", 3)
    [(_, message)] = problems(str(save(tmp_path, FORMATS[format_])), import_graph)
    assert f"more {section} than the limit" in message


def test_too_many_values_without_aliases(tmp_path):
    assert_refused(save(tmp_path, f"[{'1,' * 5_000_001}1]"), None, "limit of 5,000,000 values")


def test_name_length():
    name = "x" * limits.MAX_NAME_LENGTH
    network = load_network(
        {"switches": {name: {}, "b": {}}, "links": [{"ends": [f"{name}:9", "b"]}]}
    )
    assert len(network.links_at[name]) == 1
    assert_refused({"switches": {f"{name}x": {}}}, None, "limit of 200 characters")


def test_errors_stop_at_a_thousand():
    found = problems({"switches": {number: {"dpid": "x"} for number in range(2000)}})
    assert (len(found), found[-1]) == (1001, (None, "stopped after 1,000 errors"))

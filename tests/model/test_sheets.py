"""CSV as spreadsheets save it and as people fill it in."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pwe3app.model.files.service_file import load_services
from pwe3app.model.parsing.values import tidy
from pwe3app.model.service import SETTINGS, End, ServiceSpec
from pwe3app.model.sheets.columns import COLUMNS
from pwe3app.model.sheets.reader import Dialect
from pwe3app.model.sheets.titles import Titles
from pwe3app.model.sheets.writer import services_to_csv
from tests.model.support import save

ROWS = [
    ["name", "a", "a_vlan", "z", "z_vlan", "bandwidth_mbps", "mtu", "co_routed", "description"],
    ["CKT-1", "pe1:9", "10", "Zürich:2", "20", "2.5", "9000", "true", 'Café, "east"\nfloor 2'],
    ["CKT-2", "h1", "", "h2", "", "10G", "", "", ""],
]
WANTED = {
    "CKT-1": ServiceSpec(
        a=End(at="pe1:9", vlan=10),
        z=End(at="Zürich:2", vlan=20),
        bandwidth_mbps=2.5,
        mtu=9000,
        co_routed=True,
        description='Café, "east"\nfloor 2',
    ),
    "CKT-2": ServiceSpec(a="h1", z="h2", bandwidth_mbps=10_000),
}


def sheet(rows=ROWS, **format_):
    text = io.StringIO()
    csv.writer(text, **format_).writerows(rows)
    return text.getvalue()


GERMAN = sheet(delimiter=";").replace("2.5", "2,5").replace("9000", "9.000").replace("true", "WAHR")
SAVED = {
    "Excel CSV UTF-8": sheet().encode("utf-8-sig"),
    "Excel CSV": sheet().replace("9000", '"9,000"').replace("true", "TRUE").encode("cp1252"),
    "Excel in German": GERMAN.encode("cp1252"),
    "Excel for Macintosh": sheet(lineterminator="\r").encode("mac_roman"),
    "Excel for MS-DOS": sheet().encode("cp850") + b"\x1a",
    "Excel Unicode text": sheet(delimiter="\t").encode("utf-16"),
    "LibreOffice in French": sheet(quoting=csv.QUOTE_ALL)
    .replace("2.5", "2,5")
    .replace("9000", "9\u202f000")
    .replace("true", "VRAI")
    .encode(),
    "a separator line": f"sep=|\n{sheet(delimiter='|')}".encode(),
    "a title and empty rows": sheet(
        [["", "Circuits; a to z"], [""] * 10, *(["", *row, ""] for row in ROWS), [], [""] * 10]
    ).encode(),
    "titles in words": sheet([[x.replace("_", " ").title() for x in ROWS[0]], *ROWS[1:]]).encode(),
    "by hand": sheet()
    .replace(",", " , ")
    .replace(" ,  , h2", " , n/a , h2")
    .replace('2"', '2"  ')
    .replace("é ,", "é,")
    .replace(',  ""east', ', ""east')
    .encode(),
}


@pytest.fixture
def read(tmp_path):
    def load(content, name="s.csv", **dialect):
        data = content.encode() if isinstance(content, str) else content
        return load_services(str(save(tmp_path, data, name)), Dialect(**dialect))

    return load


def said(problems):
    return [(each.line, each.message) for each in problems]


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize("name", ["s.csv", "stdin"])
def test_every_way_of_saving_reads_alike(read, how, name):
    found = read(SAVED[how], name)
    assert (found.errors, found.services) == ([], WANTED)
    is_guessed = how in ("Excel CSV", "Excel in German", "Excel for Macintosh", "Excel for MS-DOS")
    assert ["'Zürich'" in each.message for each in found.warnings] == [True] * is_guessed


def test_a_code_page_that_cannot_be_told_is_asked_for(read):
    for word, encoding in (("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京大阪", "shift_jis")):
        data = f"name,a,z\n{word},h1,h2\n".encode(encoding)
        [(line, message)] = said(read(data).errors)
        assert (line, "--encoding" in message) == (2, True)
        assert list(read(data, encoding=encoding).services) == [word]


@pytest.mark.parametrize(
    ("separator", "cells", "wanted"),
    [
        (";", ["1.000", "2,5"], [1000, 2.5]),
        (";", ["1.250", "2.5"], [1.25, 2.5]),
        (",", ["1,250", "2,5"], [1.25, 2.5]),
        (",", ["1,250", "1,000,000"], [1250, 10**6]),
        (",", ["1.125", "1,000"], [1.125, 1000]),
        (";", ["1,125 G", "1 000"], [1125, 1000]),
        (",", ["1,125"], None),
        (";", ["1,000"], None),
    ],
)
def test_the_sheet_shows_its_decimal_mark(read, separator, cells, wanted):
    rows = [[number, "h1", "h2", cell] for number, cell in enumerate(cells)]
    text = sheet([["name", "a", "z", "bandwidth_mbps"], *rows], delimiter=separator)
    found = read(text)
    if wanted is None:
        assert "is ambiguous" in found.errors[0].message
        assert read(text, decimal_mark=",").services["0"].bandwidth_mbps < 2
    else:
        assert [each.bandwidth_mbps for each in found.services.values()] == wanted


def test_titles_may_name_units_both_ends_and_tags(read):
    found = read(
        "Name;A;Z;VLAN;Bandwidth (Gbit/s);Max delay;Avoid;Customer;Project;tag:mtu;Tags\n"
        "x;h1;h2;7;2,5;500 us;p1, p2;Acme;X1;big;site=Lyon\n"
    )
    spec = found.services["x"]
    assert (spec.a.vlan, spec.z.vlan, spec.bandwidth_mbps, spec.max_delay_ms) == (7, 7, 2500, 0.5)
    assert spec.avoid == ("p1", "p2")
    assert spec.tags == {"Customer": "Acme", "Project": "X1", "mtu": "big", "site": "Lyon"}
    assert said(found.warnings) == [
        (1, "columns that are not fields are kept as tags: 'Customer', 'Project'")
    ]


@pytest.mark.parametrize(
    ("title", "meant"),
    [
        ("bandwith_mbps", "bandwidth_mbps"),
        ("Bandwith", "bandwidth_mbps"),
        ("Bandwidth (furlongs)", "bandwidth_mbps"),
        ("protcet", "protect"),
        ("Protection", "protect"),
        ("VLNA A", "a_vlan"),
        ("z_vlna", "z_vlan"),
        ("mut", "mtu"),
        ("Descr", "description"),
    ],
)
def test_a_misspelt_field_is_no_tag(read, title, meant):
    [(line, message)] = said(read(f"Title\nname,a,z,{title}\nx,h1,h2,1\n").errors)
    assert (line, f"did you mean '{meant}'?" in message) == (2, True)


def test_all_bad_rows_are_reported_with_their_lines(read):
    found = read(
        'Circuits\n\nname,a,z,a_vlan,bandwidth_mbps,description\nok,h1,h2,,,"two\nlines"\n'
        "v,h1,h2,5000\n\ns,h1,h2,,fast\nok,h3,h4\n,h1,h2\nz,h1\nw,h1,h2,,,a,b\n"
    )
    causes = ["5000", "'fast'", "from line 4", "no name", "'z' is missing", "needs quotes"]
    assert [line for line, _ in said(found.errors)] == [6, 8, 9, 10, 11, 12]
    assert all(cause in each.message for cause, each in zip(causes, found.errors, strict=True))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (b"PK\x03\x04", None, "save the sheet as CSV"),
        ("x,h1,h2\n", 1, "no row is a header"),
        ("name,a,b\nx,h1,h2\n", 1, "no column 'z'"),
        ("name,a,z,MTU,mtu\n", 1, "both give mtu"),
        ('name,a,z,description\nx,h1,h2,"open\ny,h3,h4,\n', 2, "not closed"),
        ("name,a,z,bandwidth\nx,h1,h2,10\n", 2, "needs a unit"),
        ('name,a,z,a_vlan\nx,h1,h2,"1,200"\n', 2, "1200 for one number"),
        ("name,a,a_vlan,z\nx,,5,h2\n", 2, "the end 'a' is missing"),
        ("name,a,z" + ",t" * 600, 1, "more columns than the limit"),
    ],
)
def test_refusals(read, content, line, cause):
    [(found_line, message)] = said(read(content).errors)
    assert (found_line, cause in message) == (line, True), message


def test_text_that_another_program_protected(read):
    assert list(read('name,a,z\n"=""007""",h1,h2\n').services) == ["007"]


def test_every_field_has_a_column():
    assert {column.path[0] for column in COLUMNS.values()} == {"name", *SETTINGS}
    assert {each.path[1] for each in COLUMNS.values() if each.path[0] == "z"} == {*End.model_fields}


def test_every_kind_of_end_and_policy_comes_back(read):
    hand_off = {"label_in": 777, "label_out": 888, "next_hop": "02:00:00:00:00:99"}
    ends = [{"vlan": vlan} for vlan in ("untagged", "100-199,300", "10-12", "1,200", "10,20")]
    ends += [{"vlan": 300, "inner_vlan": 7}, {"pseudowire": hand_off}]
    policy = {"via": ["p, q", "r"], "diverse_from": ["007"], "pinned": True, "enabled": False}
    services = {
        f"s{number}": ServiceSpec(
            a={"at": "p:1", **end}, z={"at": "q:1", **end}, priority=7, revert_after_s=0, **policy
        )
        for number, end in enumerate(ends)
    }
    for separator in ",;":
        found = read(services_to_csv(services, separator))
        assert (found.errors, found.services) == ([], services)


TEXTS = st.text("=+-@'\",;|\t\n #[]{}:.0e1é青x", min_size=1, max_size=8) | st.sampled_from(
    ["007", "MAR-01", "'(12)", "TRUE", "1-2", "n/a", "-", "name", "=1+1", "'=1", "1,5"]
)
NAMES = TEXTS.map(lambda text: tidy(" ".join(text.split()))).filter(lambda x: x.strip("."))


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    name=NAMES.filter(lambda name: "/" not in name),
    at=NAMES,
    avoid=st.lists(NAMES, max_size=3),
    description=TEXTS,
    tags=st.dictionaries(NAMES, TEXTS, max_size=3),
    speed=st.floats(1e-6, 4e6) | st.sampled_from([1.125, 1000.0]),
    separator=st.sampled_from(",;\t"),
)
def test_an_export_imports_unchanged_and_has_no_formula(
    tmp_path_factory, name, at, speed, separator, **fields
):
    spec = ServiceSpec(a=End(at=at, vlan=1), z=at, bandwidth_mbps=speed, **fields)
    text = services_to_csv({name: spec}, separator)
    file = tmp_path_factory.getbasetemp() / "export.csv"
    file.write_bytes(text.encode())
    found = load_services(str(file))
    assert (found.errors, found.warnings, found.services) == ([], [], {name: spec})
    cells = [x for row in csv.reader(io.StringIO(text), delimiter=separator) for x in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    "header",
    [
        "Circuit ID,A-End,A-End VLAN,Z-End,Z-End VLAN,Z-End C-Tag,Commit Rate (Kbps)",
        "Service name,Side A,VLAN ID A,Side B,S-VLAN (B),Inner VLAN Z,CIR [kbit/s]",
        "name,A End,A S-Tag,B End,B-End Outer VLAN,B C-VLAN,BW kbps",
    ],
)
def test_the_spellings_of_carriers_need_no_map(read, header):
    found = read(f"{header}\nx,h1,10,h2,20,30,50000\n")
    ends = {"a": End(at="h1", vlan=10), "z": End(at="h2", vlan=20, inner_vlan=30)}
    assert (found.errors, found.warnings) == ([], [])
    assert found.services == {"x": ServiceSpec(**ends, bandwidth_mbps=50)}


@pytest.mark.parametrize(
    "title",
    ["Start", "End", "End date", "Valid from", "Port Speed", "Customer VLAN", "Rate", "A-End MTU"],
)
def test_what_looks_like_a_setting_is_a_tag_only_if_asked(read, title):
    content = f"name,a,z,{title}\nx,h1,h2,1\n"
    [(_, message)] = said(read(content).errors)
    assert "looks like a setting" in message
    assert f"--map '{title}=tag'" in message
    for asked, tags in ("tag", {title: "1"}), ("ignore", {}), ("tag:n", {"n": "1"}):
        found = read(content, titles=Titles({title.upper(): asked}))
        assert (found.warnings, found.services["x"].tags) == ([], tags)


def test_a_transport_column_is_the_field_only_if_all_its_values_fit(read):
    rows = "name,a,z,Transport\nx,h1,h2,Shared\ny,h3,h4,\n"
    found = read(rows)
    assert [each.transport for each in found.services.values()] == ["shared", "dedicated"]

    found = read(rows + "z,h5,h6,DWDM\n")
    assert (found.errors, found.services["x"].tags) == ([], {"Transport": "Shared"})
    assert {each.transport for each in found.services.values()} == {"dedicated"}
    assert "kept as a tag, since 'DWDM' is no value of the field" in found.warnings[0].message

    found = read(rows + "z,h5,h6,DWDM\n", titles=Titles({"Transport": "transport"}))
    assert [line for line, _ in said(found.errors)] == [4]


def test_what_only_tells_of_a_circuit_stays_a_tag(read):
    titles = ["Circuit ID", "End customer", "A-End site", "Contract end", "Monthly rate", "From"]
    found = read(f"name,a,z,{','.join(titles)}\nx,h1,h2,1,2,3,4,5,6\n")
    assert list(found.services["x"].tags) == titles


@pytest.mark.parametrize("field", ["bandwidth", "bandwidth_mbps"])
def test_a_map_names_any_column_and_the_unit_of_its_title_holds(read, field):
    mapped = {"Nr.": "name", "Von": "a", "Nach": "z", "Leitung (Gbit/s)": field}
    found = read("Nr.;Von;Nach;Leitung (Gbit/s)\nx;h1;h2;2,5\n", "s.txt", titles=Titles(mapped))
    assert found.services == {"x": ServiceSpec(a="h1", z="h2", bandwidth_mbps=2500)}


def test_a_map_of_a_column_that_is_not_there_is_an_error(read):
    found = read("name,a,z,Kunde\nx,h1,h2,1\n", titles=Titles({"Kunden": "description"}))
    [(_, message)] = said(found.errors)
    assert message.endswith("'Kunden', which the header lacks; did you mean 'Kunde'?")


@pytest.mark.parametrize(
    ("text", "is_guarded"),
    [
        *((x, True) for x in ("MAR-01", "1-DEC", "(12)", "$100", "10:30 AM", "5 €", "1 1/2")),
        *((x, True) for x in ("March 2027", "2027-03-01 10:00", "2027-03-01T10:00Z", "9 p")),
        *((x, False) for x in ("pe1:9", "CKT-1", "market-1", "May", "12", "100-199,300", "a1")),
    ],
)
def test_what_a_spreadsheet_would_reformat_is_guarded(read, text, is_guarded):
    exported = services_to_csv({"x": ServiceSpec(a="h1", z="h2", description=text)})
    assert list(csv.reader(io.StringIO(exported)))[1][-1] == "'" * is_guarded + text
    assert read(exported).services["x"].description == text

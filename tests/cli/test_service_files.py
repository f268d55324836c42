"""Spreadsheets, units and lists at the command line, and files that must not be overwritten."""

import json

import pytest

from pwe3app.model.files.lab_copy import load_current, numbered_copy
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.reader import load_network
from tests.api.conftest import NETWORK
from tests.api.harness import on_vlan
from tests.cli.test_remote import AWKWARD, create, done, failed
from tests.model.support import save
from tests.support import invoke


def test_a_sheet_goes_out_and_comes_back(api, tmp_path):
    file = tmp_path / "services.csv"
    create(api, AWKWARD | {"=1+1": on_vlan(4, description="-2", tags={"Customer": "@acme"})})
    before = api.get("services/%3D1%2B1")
    done(api.pwe3("service", "export", "-o", file))
    done(api.pwe3("service", "export", "-o", file, "--separator", ";"))
    assert "6 unchanged" in done(api.pwe3("service", "import", file))
    done(api.pwe3("service", "delete", "=1+1"))
    assert done(api.pwe3("service", "import", file)).startswith("1 created")
    assert api.get("services/%3D1%2B1") == before


@pytest.mark.parametrize(
    ("name", "head", "row"),
    [("s.csv", "name,a,z", "{},{},{}"), ("s.yaml", "services:", "  {}: {{a: '{}', z: '{}'}}")],
)
def test_all_that_the_controller_refuses_is_listed_by_line(api, tmp_path, name, head, row):
    rows = [
        ("far", "pe1:7", "h3"),
        ("ok", "h1", "h2"),
        ("typo", "h9", "pe2:8"),
        ("x", "pe1:8", "h2"),
    ]
    file = save(tmp_path, "\n".join([head, *(row.format(*each) for each in rows)]), name)
    lines = failed(api.pwe3("service", "import", file), 2).splitlines()[1:]
    assert [line.removeprefix(str(file))[:36] for line in lines] == [
        ":2: service 'far': no path from 'pe1",
        ":4: service 'typo': a: no host is na",
        ":5: service 'x': port pe2:1 is taken",
    ]
    assert api.names() == []


def test_errors_of_form_and_of_meaning_come_together(api, tmp_path):
    file = save(tmp_path, "name,a,z,mtu\ntypo,h9,h2\nbig,h1,h2,big\n", "s.csv")
    lines = failed(api.pwe3("service", "import", file), 2).splitlines()[1:]
    assert [line.removeprefix(str(file))[:24] for line in lines] == [
        ":2: service 'typo': a: n",
        ":3: service 'big': mtu m",
    ]


@pytest.mark.parametrize("content", [NETWORK, "a-secret-token\n", b"SQLite format 3\0"])
def test_an_output_destroys_no_other_file(api, tmp_path, content):
    for command in (("service", "export"), ("import", "topozoo/Abilene")):
        file = save(tmp_path, content, "metro.yaml")
        before = file.read_bytes()
        assert "--force" in failed(api.pwe3(*command, "-o", file), 2)
        assert file.read_bytes() == before
        done(api.pwe3(*command, "-o", file, "--force"))
        file.write_text(file.read_text() + "\n")
        done(api.pwe3(*command, "-o", file))


def test_check_says_what_a_file_of_services_is(tmp_path):
    for name, text in (("s.yaml", "services:\n  x: {a: h1, z: h2}\n"), ("s.csv", "name,a,z\n")):
        message = failed(invoke("check", save(tmp_path, text, name)), 2)
        assert "1 error" in message
        assert "pwe3 service import" in message


def test_a_blank_vlan_is_warned_of_wherever_the_file_is_read(api):
    api.file.write_text(NETWORK + "services:\n  x: {a: h1, z: {at: 'pe2:30', vlan: }}\n")
    for command in (("check", api.file), ("reload",), ("service", "import", api.file)):
        assert "warning: service 'x': z: vlan has no value" in api.pwe3(*command).stderr


def test_options_take_units_and_commas(api):
    options = ["--bandwidth-mbps", "1G", "--max-delay-ms", "0,5s", "--avoid", "lsr,Zürich, Hbf"]
    added = json.loads(done(api.pwe3("service", "add", "x", "h1", "h2", *options, "--json")))
    assert (added["bandwidth_mbps"], added["max_delay_ms"]) == (1000, 500)
    assert added["avoid"] == ["lsr", "Zürich, Hbf"]
    assert "qinq-west" in done(invoke("path", api.file, "h1", "h2", *options))
    assert "may be 1500 or 1.5" in failed(
        invoke("path", api.file, "h1", "h2", options[0], "1,500"), 2
    )


def test_rest_takes_units(api):
    answer = api.send("PUT", "services/x", on_vlan(1, bandwidth_mbps="2,5", max_delay_ms="1 s"))
    assert (answer.body["bandwidth_mbps"], answer.body["max_delay_ms"]) == (2.5, 1000)
    assert "ge-0/0/1" not in api.get("paths", src="h1", dst="h2", bandwidth_mbps="1G")["links"]
    refusal = api.send("PUT", "services/y", on_vlan(2, bandwidth_mbps="10 GB")).refusal(400)
    assert refusal.startswith("bandwidth_mbps is ambiguous")


def test_lists_are_in_natural_order_and_names_keep_to_themselves(api):
    names = ["a\u202eb", "CKT-1", "CKT-2", "CKT-10"]
    create(api, {name: on_vlan(number) for number, name in enumerate(names, 1)})
    listed = [line.split()[0] for line in done(api.pwe3("service", "list")).splitlines()[1:]]
    assert api.names(order="natural") == names
    assert listed == ["\u2068a\u202eb\u2069", *names[1:]]
    assert done(api.pwe3("service", "show", names[0])).startswith("\u2068a\u202eb")


def test_an_edit_reaches_a_lab_that_filled_in_the_numbers(tmp_path):
    text = "switches: {p: {}, q: {}}\nlinks:\n- {ends: [p, q]}\n- {ends: [p, q], name: two}\n"
    file = save(tmp_path, text)
    built = with_dpids_and_ports(load_network(file))
    copy = save(tmp_path, numbered_copy(built, file), "copy.yaml")
    edited = "switches: {new: {}, q: {}, p: {}}\nlinks:\n- {ends: [q, p], name: two, cost: 7}\n"
    file.write_text(edited + "- {ends: [p, q], name: one}\n- {ends: [p, new]}\n")
    network, _ = load_current(str(copy))
    assert {name: each.dpid for name, each in network.switches.items()} == {
        "new": 3,
        "q": 2,
        "p": 1,
    }
    ends = [[*map(str, link.ends)] for link in network.links.values()]
    assert ends == [["q:2", "p:2"], ["p:1", "q:1"], ["p:3", "new:1"]]
    assert network.links["two"].cost == 7


RICH = on_vlan(4, protect="link", mtu=1400, tags={"sla": "gold", "site": "7"})


def test_a_replacement_names_what_it_resets(api, tmp_path):
    create(api, {"one": RICH})
    file = save(tmp_path, "name,a,z,mtu,description\none,pe1:9,pe2:9,1400,new\n", "s.csv")
    lost = ["a_vlan", "z_vlan", "protect", "tag:sla", "tag:site"]

    refusal = failed(api.pwe3("service", "import", file), 1)
    foretold = api.pwe3("service", "import", file, "--replace", "--dry-run", "--json")
    told = done(api.pwe3("service", "import", file, "--replace"))

    assert refusal.splitlines()[1:] == [f"--replace would reset {x} of one" for x in lost]
    assert json.loads(foretold.stdout)["reset"] == {x: ["one"] for x in lost}
    assert told.splitlines()[1:6] == [f"Reset to the default: {x} of one" for x in lost]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.csv", "Name,Z VLAN,MTU,tag:sla,Kunde\none,5,,,Acme\n"),
        ("s", "Circuit ID;Z VLAN;MTU;tag:sla;tags\none;5;-;;Kunde=Acme\n"),
        ("s.yaml", "services: {one: {z: {vlan: 5}, mtu: null, tags: {sla: null, Kunde: Acme}}}"),
    ],
)
def test_an_update_changes_only_what_the_file_has(api, tmp_path, name, content):
    create(api, {"one": RICH})
    before, file = api.get("services/one"), save(tmp_path, content, name)

    assert "1 replaced" in done(api.pwe3("service", "import", file, "--update"))

    changes = {"z": {"at": "pe2:9", "vlan": 5}, "mtu": 1500, "tags": {"site": "7", "Kunde": "Acme"}}
    assert api.get("services/one") == before | changes
    assert "1 unchanged" in done(api.pwe3("service", "import", file, "--update"))


def test_an_update_creates_a_service_only_if_it_has_its_ends(api, tmp_path):
    file = save(tmp_path, "name,mtu\nnew,1400\n", "s.csv")
    refusal = failed(api.pwe3("service", "import", file, "--update"), 2)
    assert ":2: service 'new': the end 'a' is missing" in refusal
    file.write_text("name,a,z,z_pseudowire_label_in,Wer\nnew,h1,h2,,x\n")
    done(api.pwe3("service", "import", file, "--update", "--map", "wer=description"))
    assert api.get("services/new")["description"] == "x"


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [("Wer", "is not like"), ("Wer=a_vlna", "did you mean 'a_vlan'"), ("Wer=a", "this is none")],
)
def test_a_bad_map_is_refused(api, tmp_path, mapping, cause):
    file = save(tmp_path, "services: {}", "s.yaml")
    assert cause in failed(api.pwe3("service", "import", file, "--map", mapping), 2)

"""pwe3 service set, dry runs, filters and status, as far as they need no switches."""

import pytest

from tests.api.conftest import NETWORK
from tests.cli.test_remote import done


@pytest.fixture
def two(api):
    for name, vlan, customer in ("blue", 10, "acme"), ("red", 20, "initech"):
        options = ["--vlan", vlan, "--tag", f"customer={customer}", "--bandwidth-mbps", 5]
        done(api.pwe3("service", "add", name, "pe1:9", "pe2:9", *options))
    return api


def test_set_changes_only_what_it_is_given(two):
    before = two.get("services/blue")
    options = ["--description", "Depot", "--tag", "po=7=8", "--z", "pe2:8", "--a-vlan", 11]
    done(two.pwe3("service", "set", "blue", *options, "--dry-run"))
    assert two.get("services/blue") == before

    shown = done(two.pwe3("service", "set", "blue", *options, "--unset", "bandwidth-mbps"))

    assert "Description: Depot\nTags: customer=acme, po=7=8" in shown
    assert two.get("services/blue") == before | {
        "description": "Depot",
        "tags": {"customer": "acme", "po": "7=8"},
        "a": {"at": "pe1:9", "vlan": 11},
        "z": {"at": "pe2:8", "vlan": 10},
        "bandwidth_mbps": None,
    }
    done(two.pwe3("service", "set", "blue", "--unset", "z.vlan", "--unset", "tags.po"))
    after = two.get("services/blue")
    assert (after["z"]["vlan"], after["tags"]) == (None, {"customer": "acme"})


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("set blue", "name a setting to change"),
        ("set blue --mtu 900 --unset mtu", "mtu is both set and unset"),
        ("set blue --unset protcet", "did you mean 'protect'"),
        ("delete", "give one of a service's name, a filter or --all"),
        ("delete --match=", "give one of"),
        ("delete blue --tag customer", "give one of"),
        ("reroute --using nowhere", "no switch or link is named 'nowhere'"),
    ],
)
def test_bad_input_changes_nothing(two, words, cause):
    before = two.get("services")
    result = two.pwe3("service", *words.split())
    assert (result.exit_code, cause in result.stderr) == (2, True), result.output
    assert two.get("services") == before


def test_deleting_by_filter_needs_a_yes(two):
    delete = ("service", "delete", "--tag", "customer=ACME")
    unconfirmed = two.pwe3(*delete)
    assert (unconfirmed.exit_code, "1 service (blue)" in unconfirmed.stderr) == (1, True)
    foretold = done(two.pwe3(*delete, "--dry-run"))
    assert "Deleted (1): red" in done(two.pwe3("service", "delete", "red", "--dry-run"))
    assert two.names() == ["blue", "red"]

    assert done(two.pwe3(*delete, "--yes")) == "1 service matched\nDeleted (1): blue\n"

    assert foretold.startswith("1 service matched\nDeleted (1): blue\nThis was a dry run")
    assert done(two.pwe3("service", "reroute", "--all")) == "1 service matched\n"


def test_an_import_and_a_reload_report_what_their_dry_runs_did(two, tmp_path):
    services = "services:\n  new: {a: h1, z: h2}\n"
    (tmp_path / "s.yaml").write_text(f"version: 1\n{services}  red: {{a: 'pe1:8', z: 'pe2:8'}}")
    command = ("service", "import", tmp_path / "s.yaml", "--replace")

    foretold = done(two.pwe3(*command, "--dry-run"))
    assert two.names() == ["blue", "red"]
    assert foretold == done(two.pwe3(*command)) + "This was a dry run: nothing was changed.\n"
    assert "Created (1): new\nChanged (1): red\n" in foretold

    two.file.write_text(NETWORK + services, encoding="utf-8")
    done(two.pwe3("reload"))
    done(two.pwe3("service", "set", "new", "--mtu", 1400))
    assert "Changed (1): new" in done(two.pwe3("reload", "--dry-run"))
    assert "Changed (1): new" in done(two.pwe3("reload"))


def test_status_fits_a_screen_and_passes_over_a_disabled_service(two):
    done(two.pwe3("service", "set", "red", "--disabled"))

    status = two.pwe3("status")

    assert status.exit_code == 1
    assert status.stdout.splitlines() == [
        "Switches: 0 of 6 connected",
        "  not connected: pe1, pe2, lsr, bridge, Zürich, Hbf, ...",
        "Links: 10 of 10 up",
        "Services: 1 pending, 1 disabled",
        "  1 service pending: blue",
        "    switch pe1 is not connected",
    ]

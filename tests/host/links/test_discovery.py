"""pwe3 discover and ports by name, on real Open vSwitch."""

import json

import pytest
from click.testing import CliRunner

from pwe3app.cli.main import main
from pwe3app.lab.errors import wait_for
from pwe3app.model.reader import load_network
from tests.host.links.plant import BLUE, KINDS, lost, set_mtu, shell, swap_cables, twins
from tests.host.support import call, put, tables


@pytest.fixture
def lab(open_lab, tmp_path):
    """Its controller knows nothing of the network."""
    lab = open_lab(twins(), start_controller=False)
    lab.controller.network_file = tmp_path / "network.yaml"
    lab.controller.network_file.write_text("version: 1\n")
    set_mtu(lab, 2, 1600)
    lab.controller.start()
    wait_for(lambda: len(topology(lab)["unknown_dpids"]) == 2, "the switches to connect")
    return lab


def topology(lab):
    return call(lab, "GET", "topology", expect=200)


def pwe3(lab, *words):
    return CliRunner().invoke(main, [*map(str, words), "--url", lab.url])


def test_the_first_day(lab, tmp_path):
    file, empty = lab.controller.network_file, tables(lab)
    strangers = topology(lab)["unknown_switches"]
    assert sorted(each["dpid_hex"] for each in strangers) == [f"{n:016x}" for n in (1, 2)]
    assert all(each["address"].startswith("127.0.0.1:") for each in strangers)

    assert pwe3(lab, "discover", "-o", file).exit_code == 0

    assert (tables(lab), topology(lab)["switches"]) == (empty, [])
    network = load_network(file)
    assert pwe3(lab, "discover", "-o", tmp_path / "found.json").exit_code == 0
    assert load_network(json.loads((tmp_path / "found.json").read_text())).links == network.links
    assert {name: each.dpid for name, each in network.switches.items()} == {"pe1": 1, "pe2": 2}
    assert [(*map(str, x.ends), x.capacity_mbps, x.mtu) for x in network.links.values()] == [
        ("pe1:1", "pe2:1", 10_000, 9216),
        ("pe1:2", "pe2:2", 10_000, 1600),
    ]
    assert "encap ethernet in mpls" in map(str, network.switches["pe1"].functions)
    assert "#   11: pe1-eth11, 10000 Mbit/s, free\n" in file.read_text()

    assert pwe3(lab, "reload").exit_code == 0
    wait_for(lab.all_connected, "the switches to be taken up")
    added = pwe3(lab, "service", "add", "blue", "pe1:pe1-eth11", "pe2:pe2-eth12")
    assert added.exit_code == 0, added.output
    assert [lab.services()["blue"][end] for end in "az"] == ["pe1:11", "pe2:12"]
    assert lost(lab, KINDS) == []
    assert call(lab, "GET", "services?end=pe1:pe1-eth11", expect=200)["total"] == 1

    shell(
        lab,
        "ip link add late type veth peer name later",
        "ovs-vsctl add-port pe2 late -- set interface late ofport_request=30",
    )
    wait_for(lambda: topology(lab)["switches"][1]["port_names"].get("30") == "late", "the new port")
    patch = {"z": {"at": "pe2:lat", "vlan": 5}}
    refusal = call(lab, "PATCH", "services/blue", patch, expect=400)["detail"]
    assert refusal == "z: switch pe2 has no port named 'lat'; did you mean 'late'?"


def test_a_running_network_is_compared_with_its_file_and_left_alone(open_lab, tmp_path):
    lab = open_lab(twins())
    wait_for(lab.all_connected, "the switches to connect")
    put(lab, "blue", BLUE)
    file = tmp_path / "network.yaml"
    file.write_text(before := "# Ours\n" + lab.controller.network_file.read_text())
    rules = tables(lab)

    with lab.tap("h1") as served, lab.tap("h3") as free, lab.tap("h4") as forger:
        agreed = pwe3(lab, "discover", "-o", file)
        assert list(served.frames()) == []
        (probe, *_) = free.frames()
        assert (agreed.exit_code, agreed.stdout) == (0, f"{file} agrees with what was found\n")
        assert tables(lab) == rules

        forger.send(probe)
        swap_cables(lab)
        differing = pwe3(lab, "discover", "-o", file)

    assert (differing.exit_code, file.read_text()) == (1, before)
    assert differing.stdout.splitlines() == [
        "pe1:1 is cabled to pe2:2, which is not in the file",
        "link upper (pe1:1 to pe2:1) is not cabled so",
        "link lower (pe1:2 to pe2:2) is not cabled so",
        "pe1:2 is cabled to pe2:1, which is not in the file",
    ]
    assert pwe3(lab, "discover", "-o", file, "--force").exit_code == 0
    mended = load_network(file)
    assert list(mended.hosts) == ["h1", "h2", "h3", "h4"]
    assert mended.link_on_port["pe1", 1].ends[1] == ("pe2", 2)

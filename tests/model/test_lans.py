"""LANs in files and sheets."""

import pytest

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.files.service_file import load_services
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.model.sheets.writer import services_to_csv
from tests.control.lans.sites import star

ENDS = ["h1", {"at": "h2", "vlan": 20, "inner_vlan": 5}, {"at": "pe3:9", "vlan": "untagged"}]
CLOUD = {"at": "pe1:20", "vxlan": {"remote": "203.0.113.9", "vni": 42}}


def test_it_is_written_as_it_was_read():
    services = {"lan": {"ends": ENDS, "mac_limit": 5, "mac_age_s": 600, "flood_mbps": 0.5}}
    typed = {"lan": services["lan"] | {"mac_age_s": "10 min", "flood_mbps": "500k"}}

    assert network_to_mapping(load_network(star() | {"services": typed}))["services"] == services


@pytest.mark.parametrize(
    ("service", "cause"),
    [
        ({"ends": ["h1"]}, "a LAN has 2 to 64 ends, not 1"),
        ({"ends": [f"pe1:{n}" for n in range(10, 75)]}, "2 to 64 ends, not 65"),
        ({"ends": ["h1", "h9"]}, "no host is named 'h9'"),
        ({"ends": ["h1", {"at": "h2", "vlan": 5000}]}, "vlan must be less than or equal to 4094"),
        ({"ends": ENDS, "a": "h1"}, "a must not come with 'ends'"),
        ({"ends": ENDS, "mac_age_s": 0.5}, "mac_age_s must be a valid integer"),
        ({"a": "h1", "z": "h2", "mac_limit": 5}, "only a LAN learns and floods"),
    ],
)
def test_a_slip_is_named(service, cause):
    with pytest.raises(InvalidNetwork, match=cause):
        load_network(star() | {"services": {"lan": service}})


@pytest.mark.parametrize("separator", ",;")
def test_a_sheet_takes_them_beside_pseudowires(tmp_path, separator):
    services = {
        "plain": ServiceSpec(ends=ENDS, mac_age_s=60),
        "odd": ServiceSpec(ends=["a, b", "c vlan 5", CLOUD]),
        "wire": ServiceSpec(a="h1", z="h2"),
    }
    (file := tmp_path / "all.csv").write_text(text := services_to_csv(services, separator))

    assert "h1, h2 vlan 20 inner 5, pe3:9 untagged" in text
    assert load_services(str(file)).services == services
    updated = load_services(str(file), updating=dict.fromkeys(services, services["odd"])).services
    assert [each.ends for each in updated.values()] == [each.ends for each in services.values()]


def test_a_sheet_needs_no_a_and_z_for_them_and_keeps_its_old_tags(tmp_path):
    (lans := tmp_path / "lans.csv").write_text("Name,Ends,MAC age (min)\nlan,h1; h2 VLAN 7,2\n")
    (wires := tmp_path / "wires.csv").write_text("Name,A,Z,MAC limit\nwire,h1,h2,50\n")

    wanted = ServiceSpec(ends=["h1", {"at": "h2", "vlan": 7}], mac_age_s=120)
    assert load_services(str(lans)).services == {"lan": wanted}
    assert load_services(str(wires)).services["wire"].tags == {"MAC limit": "50"}

"""What pwe3 whatif predicts, held against real cuts."""

import json

from pwe3app.lab.errors import wait_for
from tests.control.networks import on_vlan, three_ways
from tests.host.support import call, carries
from tests.lab.commands import pwe3

SERVICES = {
    "guarded": on_vlan(1, protect="link"),
    "quick": on_vlan(2, max_delay_ms=2),
    "gold": on_vlan(3, bandwidth_mbps=60, priority=7),
    "bronze": on_vlan(4, bandwidth_mbps=60),
    "pinned": on_vlan(5, pinned=True),
}
CUTS = {"lsr1": {"pinned"}, "bridge2": {"pinned", "quick", "bronze"}}
"""One after the other, each with the services that are lost by then."""


def test_the_predictions_come_true(open_lab, tmp_path):
    file = tmp_path / "network.json"
    file.write_text(json.dumps(three_ways(services=SERVICES, capacity_mbps=100, delay_ms=1)))
    lab = open_lab(file)
    wait_for(lab.all_connected, "the switches to connect")
    lab.wait_for_state("up")
    for name in ("gold", "bronze", "pinned"):  # Whichever switch came first, start from the best.
        call(lab, "POST", f"services/{name}/reroute", expect=200)

    options = []
    for link, lost in CUTS.items():
        options += ["--fail", link]
        report = json.loads(pwe3("whatif", file, "--json", *options).stdout)
        [failure] = report["failures"]
        assert {each["service"] for each in failure["lost"]} == lost
        unprotected = {each["service"] for each in failure["lose_protection"]}
        links = {x["service"]: x["links"] for x in report["services"] + failure["moved"]}
        predicted = {
            name: "down" if name in lost else ("degraded" if name in unprotected else "up", each)
            for name, each in links.items()
        }

        lab.cut(link)

        wait_for(lambda now=predicted: standing(lab) == now, f"{predicted}")
        for name, spec in SERVICES.items():
            assert carries(lab, spec["a"]["vlan"]) == (name not in lost), name
    assert unprotected == {"guarded"}


def standing(lab):
    return {
        name: "down" if each["state"] == "down" else (each["state"], each["forward"]["links"])
        for name, each in lab.services().items()
        if each["forward"]
    }

"""A real controller for each domain, and real frames across all of them."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from pwe3app.lab.errors import LabError, wait_for
from tests.control.peers.networks import NORTH, SOUTH, across, four_domains
from tests.host.support import call, carries, put, start, streaming, tables
from tests.lab.commands import pwe3
from tests.lab.customer_frames import faults_in_delivery
from tests.support import DATAPATH

pytestmark = [pytest.mark.lab, pytest.mark.kernel]


def wait_until_across(lab, domains):
    def is_there():
        service = lab.services()["blue"]
        return service["state"] == "up" and [x["domain"] for x in service["segments"]] == domains

    wait_for(is_there, f"blue to be up across {domains}", 40)


def segments(lab):
    listed = (lab.controller_of(x).request("GET", "services").body for x in lab.domains[1:])
    return [each["name"] for answer in listed for each in answer["services"]]


def test_the_example_passes_its_check_under_three_controllers():
    options = ["--controller-per-domain", "--json", "--datapath", DATAPATH]
    done = pwe3("lab", "topologies/three-domains.yaml", *options)

    (service,) = json.loads(done.stdout)["services"]
    assert (done.returncode, service["state"], len(service["forward"])) == (0, "up", 7), done.stdout


def test_a_service_across_domains_lives_through_changes_cuts_and_deaths(open_lab):
    whole = {"a": {"at": "h1", "vlan": 5}, "z": {"at": "h2", "vlan": 5}}
    lab = start(open_lab, four_domains() | {"services": {"blue": whole}}, per_domain=True)
    lab.wait_for_state("up")
    assert faults_in_delivery(lab, lab.services()) == []
    call(lab, "DELETE", "services/blue", expect=204)
    wait_for(lambda: "priority=65535" not in str(tables(lab)), "the rules for late probes to go")
    empty, north = tables(lab), lab.controller_of("north")
    blue = put(lab, "blue", across(5))
    assert [(x["domain"], x["state"]) for x in blue["segments"]] == [(x, "up") for x in NORTH]
    trace = call(lab, "GET", "services/blue/trace", expect=200)
    assert [hop["switch"] for hop in trace["forward"]["hops"]] == ["w1", "w2", "north", "east"]
    assert trace["ok"]

    with streaming(lab, [5], pause=0.02) as streams:
        put(lab, "blue", blue | {"bandwidth_mbps": 60, "avoid": ["north"]}, expect=200)
        put(lab, "blue", across(5, bandwidth_mbps=70), expect=200)
        north.request("PUT", "drains/n-short")
        north.stop(signal.SIGKILL)
        wait_for(lambda: call(lab, "GET", "status", expect=200)["peers"], "north to be missed")
        north.start()
        wait_until_across(lab, NORTH)
    assert (len(streams.lost), streams.strays) == (0, [])

    lab.cut("ne")
    wait_until_across(lab, SOUTH)
    assert carries(lab, 5)

    def dying_meanwhile(domain, method, body):
        with ThreadPoolExecutor() as pool, suppress(LabError):
            before = segments(lab)
            answer = pool.submit(lab.controller.request, method, "services/blue", body)
            wait_for(lambda: segments(lab) != before, "the request to reach a peer")
            lab.controller_of(domain).restart(signal.SIGKILL)
            answer.result()

    dying_meanwhile("west", "PUT", across(5, mtu=1400))
    wait_until_across(lab, SOUTH)
    wait_for(lambda: len(segments(lab)) == 2, "the other version to go")
    assert carries(lab, 5)
    dying_meanwhile("south", "DELETE", None)
    wait_for(lambda: segments(lab) == [] and tables(lab) == empty, "nothing to stay")

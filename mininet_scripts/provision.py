"""Create a service over REST, send a frame through it, and delete it again.

sudo .venv/bin/python mininet_scripts/provision.py
"""

import sys
from pathlib import Path

from pwe3app.forwarding.rules import Ethertype
from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame, tagged
from pwe3app.lab.lab import Lab
from pwe3app.model.network import LinkEnd
from pwe3app.model.reader import load_network

network = load_network(Path(__file__).parents[1] / "topologies/three-domains.yaml")
service = {"a": {"at": "w1:9", "vlan": 10}, "z": {"at": "e3:9", "vlan": 20}}
frame = ethernet_frame(Ethertype.EXPERIMENT, b"hello".ljust(46))

with (
    Lab(network, edge_ports=[LinkEnd("w1", 9), LinkEnd("e3", 9)]) as lab,
    lab.tap("w1:9") as west,
    lab.tap("e3:9") as east,
):
    wait_for(lab.all_connected, "the switches to connect")
    status, answer = lab.controller.request("PUT", "services/green", service)
    print(f"PUT: {status}, the service is {answer['state']}")
    lab.wait_for_state("up", "green")

    west.send(tagged(frame, 10))
    arrived = east.receive() == tagged(frame, 20)
    print("Sent in VLAN 10, arrived in VLAN 20:", arrived)

    print("DELETE:", lab.controller.request("DELETE", "services/green").status)
    sys.exit(not arrived)

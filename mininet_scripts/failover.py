"""Cut a link under a protected service, which moves from MPLS to Q-in-Q.

sudo .venv/bin/python mininet_scripts/failover.py
"""

import sys
from pathlib import Path

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.lab.traffic import ping
from pwe3app.model.reader import load_network


def route(lab: Lab) -> str:
    steps = lab.services()["offices"]["forward"]["steps"]
    return " > ".join(f"{step['node']} [{step['stack'][-1]}]" for step in steps)


with Lab(load_network(Path(__file__).parents[1] / "topologies/metro.yaml")) as lab:
    lab.wait_for_state("up")
    before = route(lab)
    print("Before:", before)

    lab.cut("mpls-west")
    wait_for(lambda: route(lab) != before, "the service to move")
    print("After cutting mpls-west:", route(lab))

    fault = ping(lab, "office1", "office2", size=1500)
    print("Ping:", fault or "answered")
    sys.exit(fault is not None)

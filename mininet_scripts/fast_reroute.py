"""Kill the controller, and then cut each link of a service's path. The switches repair it alone.

sudo .venv/bin/python mininet_scripts/fast_reroute.py
"""

import signal
import sys
from pathlib import Path

from pwe3app.lab.lab import Lab
from pwe3app.lab.traffic import ping
from pwe3app.model.reader import load_network

with Lab(load_network(Path(__file__).parents[1] / "topologies/detours.yaml")) as lab:
    lab.wait_for_state("up")
    detours = [each for each in lab.services()["blue"]["detours"] if each["direction"] == "forward"]

    lab.controller.stop(signal.SIGKILL)
    print("The controller is dead.")

    faults = []
    for detour in detours:
        link = detour["protects"][0]
        way = " > ".join(f"{step['node']} [{step['stack'][-1]}]" for step in detour["steps"])
        lab.cut(link)
        faults.append(ping(lab, "h1", "h2", size=1500))
        print(f"With {link} cut, frames go {way}. Ping:", faults[-1] or "answered")
        lab.restore(link)
    sys.exit(any(faults))

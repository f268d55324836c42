"""Lets Mininet's own ``mn`` build a network file, on the machine's Open vSwitch.

    .venv/bin/pwe3 serve topologies/loop.yaml &
    sudo .venv/bin/mn --custom mininet_scripts/custom.py --topo pwe3,topologies/loop.yaml \\
        --controller remote

The switches use the kernel datapath, as always with ``mn``, unless you add
``--switch ovs,datapath=user``.
"""

import sys

from pwe3app.lab.cabling import plan_cabling
from pwe3app.lab.errors import LabError
from pwe3app.lab.topo import NetworkTopo
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.reader import load_network


def network_topo(file: str) -> NetworkTopo:
    try:
        return NetworkTopo(plan_cabling(with_dpids_and_ports(load_network(file))))
    except (InvalidNetwork, LabError) as error:
        # mn answers any exception by clearing away every Mininet network on the machine.
        sys.exit(str(error))


topos = {"pwe3": network_topo}

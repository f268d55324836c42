"""Switches that still have the first release's rules for links, when the controller is upgraded."""

import re

from pwe3app.lab.errors import wait_for
from tests.host.links.plant import BLUE, link, twins
from tests.host.support import start, streaming

LLDP = "cookie=0x5033000000000000,priority=40004,vlan_tci=0x0000/0x1fff,dl_type=0x88cc"
ECHO = "controller,set_field:02:50:33:00:00:02->eth_src,in_port"


def test_no_link_is_taken_for_dead_and_no_frame_is_lost(open_lab, tmp_path):
    lab = start(open_lab, twins(services={"blue": BLUE}), state=tmp_path / "state.db")
    lab.wait_for_state("up")
    lab.controller.stop()
    for switch in "pe1", "pe2":
        lab.vsctl("set-controller", switch, "tcp:127.0.0.1:1")
        lab.ofctl("del-flows", switch, "cookie=0x5033000000000000/-1")
        for port in 1, 2:
            match = f"{LLDP},in_port={port},dl_src=02:50:33:00:00"
            lab.ofctl("add-flow", switch, f"{match}:03,actions={ECHO}")
            lab.ofctl("add-flow", switch, f"{match}:02,actions=controller")

    def echoes():
        dump = lab.ofctl("dump-flows", "pe2", "in_port=1,dl_src=02:50:33:00:00:03")
        return int(re.search(r"n_packets=(\d+)", dump)[1])

    with streaming(lab, [None]) as streams:
        lab.controller.start()
        lab.vsctl("set-controller", "pe1", "tcp:127.0.0.1:6653")
        wait_for(lambda: echoes() > 5, "more rounds than a link may miss", 40)
        assert link(lab, "upper")["state"] == "up"
        lab.vsctl("set-controller", "pe2", "tcp:127.0.0.1:6653")
        lab.wait_for_state("up")

    assert not streams.lost
    assert " is down" not in lab.controller.log()

"""The baseline for a failover: a Ryu app that does nothing but rewrite rules on a port's status.

It serves ``three_routes`` of the benchmark, with one VLAN for each of BARE_SERVICES services.
"""

import os
from typing import ClassVar

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_3 as ofp

VLANS = range(1, int(os.environ["BARE_SERVICES"]) + 1)
EDGES, ACCESS, WORKING, SPARE = (1, 2), 1, 2, 3


def connect(datapath, in_port, out_port, vlan=None):
    parser = datapath.ofproto_parser
    tag = {} if vlan is None else {"vlan_vid": ofp.OFPVID_PRESENT | vlan}
    output = parser.OFPInstructionActions(
        ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(out_port)]
    )
    match = parser.OFPMatch(in_port=in_port, **tag)
    datapath.send_msg(parser.OFPFlowMod(datapath, match=match, instructions=[output]))


class BareApp(RyuApp):
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.edges = []
        self.port = WORKING

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def connected(self, event):
        datapath = event.datapath
        if datapath.id not in EDGES:
            connect(datapath, 1, 2)
            connect(datapath, 2, 1)
            return
        self.edges.append(datapath)
        connect(datapath, WORKING, ACCESS)
        connect(datapath, SPARE, ACCESS)
        for vlan in VLANS:
            connect(datapath, ACCESS, WORKING, vlan)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_changed(self, event):
        port = event.msg.desc
        is_down = port.state & ofp.OFPPS_LINK_DOWN
        if event.msg.datapath.id in EDGES and port.port_no == self.port and is_down:
            self.port = WORKING + SPARE - self.port
            for vlan in VLANS:
                for datapath in self.edges:
                    connect(datapath, ACCESS, self.port, vlan)

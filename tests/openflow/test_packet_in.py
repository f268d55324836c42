"""Our reading of a packet-in, against Ryu's."""

import struct

import pytest
from ryu.ofproto import ofproto_protocol
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from pwe3app.openflow.messages import read_packet_in

FRAME = bytes(range(61))


def packet_in(fields):
    """In the order given, since a switch need not put the port first."""
    match, encoded = parser.OFPMatch(_ordered_fields=list(fields.items())), bytearray()
    match.serialize(encoded, 0)
    body = (
        struct.pack("!IHBBQ", ofp.OFP_NO_BUFFER, len(FRAME), 1, 0, 7) + encoded + bytes(2) + FRAME
    )
    return struct.pack("!BBHI", 4, ofp.OFPT_PACKET_IN, 8 + len(body), 0) + body


@pytest.mark.parametrize(
    "fields",
    [
        {"in_port": 3},
        {"in_port": ofp.OFPP_CONTROLLER, "metadata": 9},
        {"tunnel_id": ofp.OXM_OF_IN_PORT, "in_phy_port": 8, "in_port": 65000},
        {"metadata": 1},
        {},
    ],
    ids=str,
)
def test_the_port_and_the_frame_are_those_that_ryu_finds(fields):
    message = packet_in(fields)
    datapath = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)

    theirs = parser.OFPPacketIn.parser(datapath, 4, ofp.OFPT_PACKET_IN, len(message), 0, message)

    assert read_packet_in(message) == (theirs.match.get("in_port", 0), theirs.data)
    assert theirs.data == FRAME


def test_one_that_is_cut_short_has_no_frame():
    message = packet_in({"metadata": 9, "in_port": 3})
    for length in range(8, len(message) - len(FRAME)):
        assert read_packet_in(message[:length])[1] == b""

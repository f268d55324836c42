"""Our encoding, held against the parser of Open vSwitch."""

import socket
import subprocess
from ipaddress import ip_address

import pytest
from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import Change
from pwe3app.forwarding.compiler import compile_lane
from pwe3app.forwarding.forks import FORK_IDS, fork
from pwe3app.forwarding.probing.links import Cover, probe_rules
from pwe3app.forwarding.rules import Action, Group, Match, Meter, Op, Port, Rule, cookie_of
from pwe3app.model.underlay import TunnelPort
from pwe3app.openflow import codec, listing
from pwe3app.openflow.messages import (
    Message,
    change_message,
    multipart_body,
    multipart_request,
    read_actions,
)
from tests.control.networks import three_ways
from tests.forwarding.test_compiler import random_lane


def many_rules():
    lanes = (random_lane(seed, frames)[0] for seed in range(60) for frames in (True, False))
    compiled = (compile_lane(lane, cookie_of("blue")) for lane in lanes)
    return [rule for each in compiled for _, rule in each.ingress + each.transit] + probe_rules(
        Port(1, 3), [Cover(0x8100, 7), Cover(0x8847, 16)]
    )


def as_ovs_reads(entries, folder):
    messages = (change_message(Change(None, entry))[1].with_xid(1) for entry in entries)
    (folder / "messages").write_bytes(b"".join(messages))
    command = ["ovs-ofctl", "ofp-parse", folder / "messages"]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def test_every_rule_reads_back_as_it_was_written():
    for rule in many_rules():
        data = codec.encode_match(rule.match) + codec.encode_instructions(rule)
        match, instructions = codec.decode_match(rule.match.table, rule.match.priority, data)

        assert codec.decode_rule(match, rule.cookie, instructions, expires=False) == rule
        assert codec.decode_rule(match, rule.cookie, instructions, expires=True) != rule


@pytest.mark.lab
def test_open_vswitch_finds_every_rule_consistent(tmp_path):
    rules = many_rules()

    lines = as_ovs_reads(rules, tmp_path).splitlines()

    assert [" ADD " in line and "error" not in line for line in lines] == [True] * len(rules)


@pytest.mark.lab
def test_open_vswitch_reads_what_was_meant(tmp_path):
    actions = (Action(Op.SAVE_ETH_SRC), Action(Op.ENCAP_MPLS), Action(Op.SET_LABEL, 20))
    rule = Rule(Match(0, 7, in_port=2, vlan=9), actions, cookie=5, meter=3, continue_with=0x42)

    text = as_ovs_reads([rule, Meter(3, 1000, 600)], tmp_path)

    assert "priority=7,in_port=2,dl_vlan=9" in text
    assert (
        "actions=meter:3,push:NXM_OF_ETH_SRC[],encap(mpls),set_field:20->mpls_label,"
        "write_metadata:0x42,goto_table:1"
    ) in text
    assert "meter=3 kbps burst bands=\ntype=drop rate=1000 burst_size=600" in text


@pytest.mark.lab
def test_a_fork_means_the_same_to_open_vswitch_and_reads_back(tmp_path):
    match = Match(0, 7, in_port=2, vlan=9)
    nest = (Action(Op.SET_VLAN, 5), Action(Op.PUSH_VLAN, 0x8100), Action(Op.OUTPUT, 3))
    wrap = (Action(Op.ENCAP_MPLS), Action(Op.OUTPUT, 4))
    entries = fork([Rule(match, nest, 5)], [Rule(match, wrap, 5)], (3, 4), FORK_IDS[0])

    text = as_ovs_reads(entries, tmp_path)

    assert "dl_vlan=9 cookie:0x5 actions=group:1345519617" in text
    assert "1345519616,type=ff,bucket=watch_port:3,actions=push_vlan:0x8100,output:3" in text
    assert (
        "1345519617,type=ff,bucket=watch_port:3,actions=set_field:4101->vlan_vid,group:1345519616,"
        "bucket=watch_port:4,actions=set_field:0x50330001->metadata,resubmit(,100)"
    ) in text
    for group in (each for each in entries if isinstance(each, Group)):
        data = codec.encode_group(group)
        assert codec.decode_group(data) == group
        assert codec.decode_group(b"\0" + data[1:]) != group


def test_the_actions_of_a_switch_are_read_from_its_table_features(open_lab):
    lab = open_lab(three_ways(), start_controller=False)
    hello, request = Message(ofp.OFPT_HELLO), multipart_request(ofp.OFPMP_TABLE_FEATURES)

    with socket.socket(socket.AF_UNIX) as channel, channel.makefile("rb") as replies:
        channel.connect(str(lab.sandbox.folder / "lsr.mgmt"))
        channel.sendall(hello.with_xid(1) + request.with_xid(2))
        for _ in hello, request:
            reply = replies.read(8)
            reply += replies.read(int.from_bytes(reply[2:4]) - 8)

    assert read_actions(multipart_body(reply)[0]) == codec.ACTION_TYPES.keys()


@pytest.mark.parametrize("address", ["192.0.2.1", "2001:db8::1"])
def test_a_rule_between_tunnels_reads_back(address):
    one, other = (TunnelPort(20, ip_address(address), key).number for key in (7, 2**24 - 1))
    rule = Rule(Match(0, 9, one, vlan=5), (Action(Op.POP_VLAN), Action(Op.OUTPUT, other)), 1)

    assert listing.rule_from(listing.fingerprint_of(rule)) == rule

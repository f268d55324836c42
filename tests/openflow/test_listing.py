"""An audit's checksum, against what a real Open vSwitch lists."""

import socket
from contextlib import contextmanager

from ryu.ofproto import ofproto_v1_3 as ofp

from pwe3app.control.stepping.commands import Change
from pwe3app.openflow import listing, messages
from pwe3app.openflow.listing import Expectation
from pwe3app.openflow.messages import Message
from tests.control.networks import three_ways
from tests.openflow.test_codec import many_rules


@contextmanager
def listing_of(lab, switch):
    """Yields a function that sends messages, and then gives the fingerprints of our rules."""
    with socket.socket(socket.AF_UNIX) as channel, channel.makefile("rb") as replies:
        channel.connect(str(lab.sandbox.folder / f"{switch}.mgmt"))

        def receive():
            header = replies.read(8)
            return header + replies.read(int.from_bytes(header[2:4]) - 8)

        def ask(*sent):
            channel.sendall(b"".join(x.with_xid(1) for x in (*sent, messages.flows_request(0, 0))))
            found, has_more = [], True
            while has_more:
                reply = receive()
                assert reply[1] == ofp.OFPT_MULTIPART_REPLY
                body, has_more = messages.multipart_body(reply)
                found += listing.flows_in(body, all_apps=False)
            return found

        channel.sendall(Message(ofp.OFPT_HELLO).with_xid(1))
        receive()
        yield ask


def test_the_checksum_holds_for_what_was_written_and_for_nothing_else(open_lab):
    lab = open_lab(three_ways(), start_controller=False)
    rules = list({rule.match: rule for rule in many_rules() if rule.meter is None}.values())
    first, expectation = rules[0], Expectation()
    other = next(rule for rule in rules if rule.match.ethertype is None and not rule.match.table)

    def add(rule):
        return messages.change_message(Change(None, rule))[1]

    for rule in rules:
        expectation.changed(None, rule, add(rule).body)

    def passes(listed):
        return expectation.audit(in_parts=False).is_passed_by(listed, [])

    with listing_of(lab, "lsr") as ask:
        listed = ask(*map(add, rules))
        assert passes(listed)
        assert set(listed) == set(map(listing.fingerprint_of, rules))
        assert set(map(listing.rule_from, listed)) == set(rules)

        lab.ofctl("add-flow", "lsr", "priority=1,cookie=7,actions=drop")
        assert passes(ask())

        for altered in other._replace(actions=()), other._replace(cookie=other.cookie ^ 1):
            assert not passes(ask(add(altered)))
        assert passes(ask(add(other)))

        listed = ask(messages.change_message(Change(first, None))[1])
        assert not passes(listed)
        expectation.changed(first, None, b"")
        assert passes(listed)

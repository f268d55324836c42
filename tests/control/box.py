"""A simulated switch: its table, its ports and its control channel."""

from collections import deque

from pwe3app.forwarding.rules import GroupId, Learning, Match, Op, Rule, is_ours, key_of
from tests.forwarding.pipeline import USERSPACE, forward

FREE_PORTS = range(20, 24)


class Box:
    """One switch."""

    def __init__(self, dpid, ports):
        self.dpid = dpid
        self.table = {}
        self.expected = {}
        self.ports = dict.fromkeys([*ports, *FREE_PORTS], True)
        self.inbox = deque()
        self.hangs_until = 0
        self.description = "Open vSwitch 3.1.0"
        self.is_connected = False
        self.is_dead = False
        self.refuses = lambda entry: False
        self.has_groups = True
        self.make = USERSPACE
        self.answers_trials = True
        self.is_limited = False
        self._allowance = (0, 0)
        self.counters = {}
        self.port_counters = {}
        self.learnt = {}
        self._forwarded = None, {}

    def forward(self, port, frame):
        """The same few frames come again and again, mostly to a switch that has not changed."""
        state = list(self.table.values()), dict(self.ports), self.make, dict(self.learnt)
        if self._forwarded[0] != state:
            self._forwarded = state, {}
        known = self._forwarded[1]
        if (port, frame) not in known:
            sent = forward(state[0], port, frame, self.ports.get, self.make, self.learnt)
            if self.learnt != state[-1]:
                return sent
            known[port, frame] = sent
        return known[port, frame]

    def addresses(self, lan):
        return {int.from_bytes(mac): slot for (own, mac), slot in self.learnt.items() if own == lan}

    def forget(self, lan, addresses=None):
        for address in self.addresses(lan) if addresses is None else addresses:
            self.learnt.pop((lan, address.to_bytes(6)), None)

    def may_report(self, now):
        """Under a limit of 100 frames a second, with Open vSwitch's burst."""
        left, since = self._allowance
        left = min(left + (now - since) * 100, 25)
        self._allowance = (left - (left >= 1), now)
        return left >= 1 or not self.is_limited

    def read(self, only_if_changed):
        ours = {k: x for k, x in self.table.items() if not isinstance(x, Rule) or is_ours(x)}
        expected, self.expected = self.expected, ours
        is_unchanged = ours == {key: entry for key, entry in expected.items() if entry}
        return None if only_if_changed and is_unchanged else list(ours.values())

    def write(self, changes):
        refusals = {}
        for old, new in sorted(changes, key=_phase):
            self.expected[key_of(new or old)] = new
            if new is None:
                self.remove(key_of(old))
            elif self.refuses(new):
                refusals[key_of(new)] = "OFPFMFC_TABLE_FULL"
            elif missing := [key for key in _used_by(new) if key not in self.table]:
                is_meter = isinstance(missing[0], int)
                error = "OFPMMFC_UNKNOWN_METER" if is_meter else "OFPBAC_BAD_OUT_GROUP"
                refusals[key_of(new)] = error
            else:
                self.table[key_of(new)] = new
        if self.learnt:  # They go with the last rule that learns them.
            actions = (x for rule in self.table.values() for x in getattr(rule, "actions", ()))
            learning = {Learning.of(value).lan for op, value in actions if op is Op.LEARN}
            self.learnt = {key: slot for key, slot in self.learnt.items() if key[0] in learning}
        return refusals

    def remove(self, key):
        """A meter or a group takes the rules that use it along."""
        self.table.pop(key, None)
        self.counters.pop(key, None)
        for rule in [] if isinstance(key, Match) else list(self.table.values()):
            if key in _used_by(rule):
                self.remove(rule.match)


def _phase(change):
    """What rules use is added before them, and removed after them."""
    if isinstance(change.new or change.old, Rule):
        return 1
    return 0 if change.new else 2


def _used_by(entry):
    if not isinstance(entry, Rule):
        return []
    groups = [GroupId(number) for op, number in entry.actions if op is Op.GROUP]
    return groups if entry.meter is None else [entry.meter, *groups]

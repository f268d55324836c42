"""What is wanted on one switch, what is installed there, and who waits for the two to agree."""

from collections.abc import Callable

from pwe3app.forwarding.rules import Entry, Group, Key, Op, Placed, Rule


class RuleSet:
    """Entries that are wanted or withdrawn together. ``notify`` is called as that gets on."""

    __slots__ = ("entries", "notify", "refusal", "unsettled", "wanted")

    def __init__(self, entries: list[Placed], notify: Callable[[], None]) -> None:
        self.entries = entries
        self.notify = notify
        self.wanted = False
        self.unsettled: dict[int, int] = {}
        """How many keys are still open, by dpid."""
        self.refusal: tuple[int, str] | None = None

    def close(self) -> None:
        """Let go of the listener, so that both are freed without the garbage collector."""
        self.notify = _nothing


def _nothing() -> None:
    pass


class Slot:
    """The place of one key on one switch. Keys are slow to hash, so slots are what gets queued."""

    __slots__ = ("asked", "installed", "key", "owner", "wanted", "watchers")

    def __init__(self, key: Key) -> None:
        self.key = key
        self.asked: Entry | None = None
        self.wanted: Entry | None = None
        """What was asked for, less any way out by a port that is shut."""
        self.owner: RuleSet | None = None
        self.installed: Entry | None = None
        """It means nothing until the table has been read on the present connection."""
        self.watchers: tuple[RuleSet, ...] = ()


class Table(dict[Key, Slot]):
    """A key gets its slot when it is first looked up, and loses it once that is empty."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.beneath: dict[Slot, dict[RuleSet, Entry]] = {}
        """Where several sets want one key, all but the last to ask, which owns it."""
        self.shut: frozenset[int] = frozenset()

    def __missing__(self, key: Key) -> Slot:
        self[key] = slot = Slot(key)
        return slot

    def own(self, slot: Slot, rules: RuleSet, entry: Entry) -> None:
        if slot.owner is not None and slot.owner is not rules:
            assert slot.asked is not None
            others = self.beneath.setdefault(slot, {})
            others[slot.owner] = slot.asked
            others.pop(rules, None)
        slot.owner, slot.asked = rules, entry
        slot.wanted = without_output(entry, self.shut) if self.shut else entry

    def disown(self, slot: Slot, rules: RuleSet) -> None:
        """The key goes back to the set that had it before, if that still wants it."""
        others = self.beneath.get(slot)
        if slot.owner is rules:
            slot.wanted = slot.asked = slot.owner = None
            if others:
                self.own(slot, *others.popitem())
        elif others:
            others.pop(rules, None)
        if others == {}:
            del self.beneath[slot]

    def watch(self, slot: Slot, rules: RuleSet | None) -> None:
        if rules is not None and rules not in slot.watchers:
            slot.watchers += (rules,)
            rules.unsettled[self.dpid] = rules.unsettled.get(self.dpid, 0) + 1

    def unwatch(self, slot: Slot, rules: RuleSet) -> None:
        slot.watchers = tuple(each for each in slot.watchers if each is not rules)
        self._drop_if_empty(slot)

    def settle(self, slot: Slot) -> None:
        watchers, slot.watchers, dpid = slot.watchers, (), self.dpid
        if slot.wanted is None:
            self._drop_if_empty(slot)
        for rules in watchers:
            if left := rules.unsettled[dpid] - 1:
                rules.unsettled[dpid] = left
                continue
            del rules.unsettled[dpid]
            if not rules.unsettled:
                rules.unsettled.clear()  # Only that gives its memory back.
            if rules.refusal is not None and rules.refusal[0] == dpid:
                rules.refusal = None
            rules.notify()

    def refuse(self, slot: Slot, reason: str) -> None:
        for rules in slot.watchers:
            if rules.refusal is None:
                rules.refusal = (self.dpid, reason)
                rules.notify()

    def _drop_if_empty(self, slot: Slot) -> None:
        """One that was dropped may still be in a queue, while its key has another slot."""
        if not (slot.wanted or slot.installed or slot.watchers) and self.get(slot.key) is slot:
            del self[slot.key]


def without_output(entry: Entry, ports: frozenset[int]) -> Entry:
    if isinstance(entry, Rule) and any(op is Op.OUTPUT and to in ports for op, to in entry.actions):
        return entry._replace(actions=())
    if isinstance(entry, Group):
        return entry._replace(buckets=tuple(x for x in entry.buckets if x.watch_port not in ports))
    return entry

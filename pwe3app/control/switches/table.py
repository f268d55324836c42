"""What is wanted on one switch, what is installed there, and who waits for the two to agree."""

from collections.abc import Callable

from pwe3app.forwarding.rules import Entry, Key, Placed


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

    __slots__ = ("installed", "key", "owner", "wanted", "watchers")

    def __init__(self, key: Key) -> None:
        self.key = key
        self.wanted: Entry | None = None
        self.owner: RuleSet | None = None
        self.installed: Entry | None = None
        """It means nothing until the table has been read on the present connection."""
        self.watchers: tuple[RuleSet, ...] = ()


class Table(dict[Key, Slot]):
    """A key gets its slot when it is first looked up, and loses it once that is empty."""

    def __init__(self, dpid: int) -> None:
        self.dpid = dpid
        self.sharers: dict[Slot, dict[RuleSet, None]] = {}
        """For a rule that several services need alike, all the sets that want it."""
        self.shut: frozenset[int] = frozenset()

    def __missing__(self, key: Key) -> Slot:
        self[key] = slot = Slot(key)
        return slot

    def disown(self, slot: Slot, rules: RuleSet) -> None:
        """A shared rule stays for as long as another set wants it."""
        if others := self.sharers.get(slot):
            others.pop(rules, None)
            if others:
                slot.owner = next(iter(others))
                return
            del self.sharers[slot]
        if slot.owner is rules:
            slot.wanted = slot.owner = None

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

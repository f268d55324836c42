"""Who is a member, and who leads. etcd decides both, by leases.

A member holds one lease, and its keys vanish with it. The leader is whoever made the key
``LEADER``. Each write of its own is conditional on that key, so none succeeds once it is deposed.
"""

import json
import threading
from contextlib import suppress
from typing import NamedTuple

from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.storage.etcd.client import Client, Outcome, Pair
from pwe3app.storage.etcd.gateway import Json

FORMAT_VERSION = 2
"""Raise it whenever the keys, or the rows of the log, change. 2 has shared transports.

A store keeps its format until something is saved that needs a later one. So controllers can be
upgraded one at a time, and put back.
"""
LEASE_SECONDS = 2
"""The shortest that etcd grants with its default timers."""
PATIENCE_SECONDS = 5.0
"""Long enough for etcd to replace a leader of its own."""

LEADER, HEAD = "cluster/leader", "cluster/head"
_FORMAT, _GENERATION, _MEMBERS = "format", "cluster/generation", "cluster/members/"
_SWITCHES, _ALL_SWITCHES = "switches/", "switches/all"
_GENERATIONS = 2**64
_WRITES_AT_A_TIME = 100


class Deposed(Unavailable):
    """Another controller leads now, or may."""


class Member(NamedTuple):
    url: str
    network: str | None = None
    """The digest of its own network file."""
    version: str | None = None
    switches: int = 0
    """How many are connected to it."""
    lease: int = 0
    ahead: int = 0
    """Above 0 while it knows a later state than etcd. Whoever has the most writes theirs back."""
    loss: str | None = None
    """What it knew and etcd lost for good, until the journal tells of that."""
    format: int = 1
    """The latest that it reads."""


class View(NamedTuple):
    """The cluster at one moment."""

    members: tuple[Member, ...] = ()
    leader: Member | None = None
    generation: int = 0
    """Rises with each new leader. The switches are told it, and refuse any lower one."""
    head: str = ""
    """The name of the log's last entry."""
    format: int = 0
    """0 until there has been a leader."""


class Term:
    """One spell as the leader."""

    def __init__(self, client: Client, lease: int, generation: int) -> None:
        self.lease = lease
        self.generation = generation
        self.mastered: set[int] = set()
        """The switches that have been told its generation."""
        self._client = client
        self._adopted: set[str] = set()
        self._reading = threading.Lock()
        self._has_raised_format = False

    def write(
        self, then: list[Json], when: list[Json] | None = None, otherwise: list[Json] | None = None
    ) -> Outcome:
        """A transaction that only this leader can make. Raises Deposed."""
        client, mine = self._client, b"%d" % self.lease
        outcome = client.transact(
            then,
            when=[client.has_value(LEADER, mine), *(when or ())],
            otherwise=[client.get(LEADER), *(otherwise or ())],
            patience=PATIENCE_SECONDS,
        )
        if not outcome.succeeded and value_of(outcome.found, LEADER) != mine:
            raise Deposed("this controller has lost the lead")
        return outcome

    def raise_format(self) -> None:
        """Call this before writing what an earlier release could not read."""
        if not self._has_raised_format:
            self.write([self._client.put(_FORMAT, b"%d" % FORMAT_VERSION)])
            self._has_raised_format = True

    def outrank(self, generation: int) -> None:
        """For a switch that remembers this generation or a higher, from a former etcd."""
        if (generation - self.generation) % _GENERATIONS < _GENERATIONS // 2:
            higher = (generation + 1) % _GENERATIONS
            self.write([self._client.put(_GENERATION, b"%d" % higher)])
            self.generation = higher

    def has_adopted(self, dpid: int) -> bool:
        """Whether the services on that switch are this deployment's, to keep or to remove."""
        keys = {_ALL_SWITCHES, f"{_SWITCHES}{dpid:016x}"}
        with self._reading:  # All switches ask at once, and one answer serves them.
            if not keys & self._adopted:
                found = self._client.transact([self._client.get(_SWITCHES)]).found
                self._adopted |= {each.key for each in found}
        return bool(keys & self._adopted)

    def adopt(self, *dpids: int) -> None:
        keys = [f"{_SWITCHES}{dpid:016x}" for dpid in dpids]
        for start in range(0, len(keys), _WRITES_AT_A_TIME):
            self.write([self._client.put(x, b"") for x in keys[start : start + _WRITES_AT_A_TIME]])
        self._adopted.update(keys)


class Election:
    def __init__(self, client: Client) -> None:
        self._client = client

    def join(self, member: Member, seconds: int = LEASE_SECONDS) -> Member:
        """The member with its new lease, which it must renew."""
        client = self._client
        lease = int(client.call("lease/grant", {"TTL": seconds, "ID": 0})["ID"])
        self.describe(member := member._replace(lease=lease))
        return member

    def describe(self, member: Member) -> None:
        key, text = f"{_MEMBERS}{member.lease:x}", json.dumps(member._asdict())
        self._client.transact([self._client.put(key, text.encode(), member.lease)])

    def renew(self, lease: int) -> bool:
        """False if it has run out, which etcd tells by leaving out its time to live."""
        answer = self._client.call("lease/keepalive", {"ID": lease}, timeout=LEASE_SECONDS / 3)
        return "TTL" in answer["result"]

    def leave(self, lease: int) -> None:
        with suppress(StoreError):  # Then it runs out.
            self._client.call("lease/revoke", {"ID": lease}, timeout=LEASE_SECONDS / 3)

    def look(self, patience: float = 0.0) -> View:
        client = self._client
        reads = [client.get(_FORMAT), client.get("cluster/")]
        found = client.transact(reads, timeout=1.0, patience=patience).found
        version = self._check_format(value_of(found, _FORMAT))
        try:
            members = [_member(each.value) for each in found if each.key.startswith(_MEMBERS)]
            leading, generation = (int(value_of(found, key) or 0) for key in (LEADER, _GENERATION))
            head = value_of(found, HEAD).decode()
        except (ValueError, TypeError, AttributeError):
            raise StoreError(f"{client.address.url} holds keys that are not ours") from None
        leader = next((each for each in members if each.lease == leading), None)
        listed = tuple(sorted(members, key=lambda each: each.url))
        return View(listed, leader, generation, head, version)

    def campaign(self, lease: int, view: View) -> Term | None:
        """Become the leader, if nobody has since the view was taken."""
        if view.leader is not None:  # It may have won before, and not have heard the answer.
            return (
                Term(self._client, lease, view.generation) if view.leader.lease == lease else None
            )
        client, generation = self._client, (view.generation + 1) % _GENERATIONS
        mine, before = b"%d" % lease, b"%d" % view.generation
        is_same = client.has_value(_GENERATION, before)
        outcome = client.transact(
            [
                client.put(LEADER, mine, lease),
                client.put(_GENERATION, b"%d" % generation),
                *([] if view.format else [client.put(_FORMAT, b"1")]),
            ],
            when=[
                client.is_unchanged(LEADER, 0),
                is_same if view.generation else client.is_unchanged(_GENERATION, 0),
            ],
            otherwise=[client.get(LEADER)],
        )
        has_won = outcome.succeeded or value_of(outcome.found, LEADER) == mine
        return Term(client, lease, generation) if has_won else None

    def adopt_all(self) -> None:
        self._client.transact([self._client.put(_ALL_SWITCHES, b"")], patience=PATIENCE_SECONDS)

    def _check_format(self, version: bytes) -> int:
        if version not in (b"", *(b"%d" % each for each in range(1, FORMAT_VERSION + 1))):
            raise StoreError(
                f"{self._client.address.url} has format version {version[:20].decode('latin-1')}, "
                f"and this release reads up to {FORMAT_VERSION}; run the release that wrote it"
            )
        return int(version or 0)


def value_of(found: list[Pair], key: str) -> bytes:
    return next((each.value for each in found if each.key == key), b"")


def _member(text: bytes) -> Member:
    """A later release may say more of itself."""
    fields = json.loads(text)
    return Member(**{name: fields[name] for name in Member._fields if name in fields})

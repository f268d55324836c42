"""What a controller does when etcd was wiped, or has come back from an older backup.

The controllers that still run then hold the latest state. Whichever knows most wins the election
and writes it back. But once another has led on the older state, its changes count too, and the two
cannot be merged. Then the later state is put aside in etcd, and what it had is named.
"""

import time
from dataclasses import replace

from pwe3app.model.typed.names import natural
from pwe3app.storage.copying import leading_alone
from pwe3app.storage.etcd.address import Address
from pwe3app.storage.etcd.election import Member, View
from pwe3app.storage.etcd.log import number_of
from pwe3app.storage.etcd.store import EtcdStore

MUSTER_SECONDS = 1.0
"""For all the controllers to see that etcd is back, and to say what they know."""
_GHOST_SECONDS = 6.0
"""A backup has the leader's key too, until the lease that nobody renews has run out."""
_MOST_NAMES = 20


class Recovery:
    """From the moment that this controller is found to be ahead of etcd."""

    def __init__(self, store: EtcdStore, generation: int, view: View) -> None:
        self.generation = generation
        """The last that it knows of."""
        self.what = "from an older backup" if view.head else "empty"
        self._store = store
        self._since = time.monotonic()

    @property
    def rank(self) -> int:
        return 2 * number_of(self._store.head) + (self._store.term is not None)

    def is_too_late(self, view: View, me: Member) -> bool:
        """Whether another has led since, be it on what it wrote back or on the older state."""
        leader = view.leader
        if leader is not None and (leader.ahead or leader.lease == me.lease):
            return False
        has_stayed = leader is not None and time.monotonic() > self._since + _GHOST_SECONDS
        return has_stayed or view.generation > self.generation

    def has_the_turn(self, view: View, me: Member) -> bool:
        has_waited = self._store.term is not None or time.monotonic() > self._since + MUSTER_SECONDS
        return has_waited and all(x.ahead <= self.rank for x in view.members if x.url != me.url)

    def put_aside(self, address: Address) -> str | None:
        """Returns what was lost, if anything, and where it is now."""
        if not (lost := self._store.edits_lost()):
            return None
        folder = f"rescued/{number_of(self._store.head)}"
        url = f"{address.url.rstrip('/')}/{folder}"
        with leading_alone(replace(address, url=url, prefix=f"{address.prefix}{folder}/")) as aside:
            assert aside.term is not None
            self._store.write_back(aside.term, into=aside)
        subjects = {x.service or x.link or x.switch or "the network file" for x in lost}
        names = sorted(subjects, key=natural)
        more = f" and {len(names) - _MOST_NAMES:,} more" if names[_MOST_NAMES:] else ""
        return (
            f"etcd came back {self.what} and was used so, which has undone changes to "
            f"{', '.join(names[:_MOST_NAMES])}{more}. The later state is kept in {url}, "
            "from where 'pwe3 state copy' can bring it back"
        )

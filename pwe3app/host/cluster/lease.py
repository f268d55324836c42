"""Keeps a member's lease alive."""

import time
from contextlib import suppress

from eventlet import patcher

from pwe3app.control.errors import StoreError
from pwe3app.storage.etcd.election import LEASE_SECONDS, Election

_RENEW_SECONDS = 0.3
_HUNG_SECONDS = 30.0


class Lease:
    """A real thread renews it, so that a busy second of the green ones does not cost the lead.

    That thread shares no lock with them: it has a client of its own, and logs nothing.
    """

    def __init__(self, election: Election) -> None:
        self._id = 0
        self._election = election
        self._renewed = (0, 0.0)
        self._alive_at = time.monotonic()

    @property
    def is_sure(self) -> bool:
        """Counted from before etcd was asked, so it ends no later here than there."""
        lease, asked_at = self._renewed
        return lease == self._id and time.monotonic() < asked_at + LEASE_SECONDS

    def start(self) -> None:
        patcher.original("threading").Thread(target=self._keep_renewing, daemon=True).start()

    def hold(self, lease: int) -> None:
        """One that was granted just now."""
        self._id, self._renewed = lease, (lease, time.monotonic() - LEASE_SECONDS / 2)

    def still_alive(self) -> None:
        """The green threads call this. If they hang, the lease runs out."""
        self._alive_at = time.monotonic()

    def _keep_renewing(self) -> None:
        while True:
            lease, now = self._id, time.monotonic()
            with suppress(StoreError):
                if lease and now < self._alive_at + _HUNG_SECONDS and self._election.renew(lease):
                    self._renewed = (lease, now)
            time.sleep(_RENEW_SECONDS)

"""What a controller has seen of the others, and what it warns of on that account."""

import time

from pwe3app.storage.etcd.election import LEASE_SECONDS, Member, View

_OWN_GHOST_SECONDS = 3 * LEASE_SECONDS
"""After a restart, its own former membership lasts until that lease has run out."""


class Company:
    def __init__(self) -> None:
        self.last_leader: str | None = None
        """The URL of the last other controller that led, until this one does."""
        self.outdated: str | None = None
        """Which of the others could not read all that this one can store."""
        self._has_had_any = self._has_any = False
        self._double_since: float | None = None

    def see(self, view: View, me: Member) -> None:
        if view.leader is not None and view.leader.url != me.url:
            self.last_leader = view.leader.url
        others = [each for each in view.members if each.version and each.lease != me.lease]
        self._has_any = any(each.url != me.url for each in others)
        old = next(
            (each for each in others if each.format < me.format and each.url != me.url), None
        )
        self.outdated = old and (
            f"the controller at {old.url} runs release {old.version}, which could not read a "
            "shared transport from the store; upgrade it first"
        )
        self._has_had_any |= self._has_any
        has_double = any(each.url == me.url for each in others)
        self._double_since = (self._double_since or time.monotonic()) if has_double else None

    def warnings(self, me: Member) -> list[str]:
        if self._double_since and time.monotonic() > self._double_since + _OWN_GHOST_SECONDS:
            return [f"two controllers advertise {me.url}; give each its own PWE3_ADVERTISE"]
        return ["no standby is left"] * (self._has_had_any and not self._has_any)

"""A controller on SQLite. It is the only member, and the lock on the file is its election."""

from functools import partial

from eventlet import tpool

from pwe3app.control.errors import Conflict
from pwe3app.host.cluster.seat import VERSION, Standing
from pwe3app.host.runtime import Runtime
from pwe3app.model.network import Network
from pwe3app.storage.etcd.election import Member
from pwe3app.storage.etcd.rows import digest_of
from pwe3app.storage.sqlite_store import SqliteStore


class Alone:
    """It asks the switches for no role, so it takes none from another app's controller."""

    def __init__(self, network: Network, file: str | None, url: str) -> None:
        self._store = SqliteStore(file)
        self._is_kept = file is not None
        self._url = url
        # In a real thread, since waiting for the disk would stall every green one.
        self.runtime = Runtime(network, partial(tpool.execute, self._store.save), lambda _: None)
        self.runtime.core.follow(self._store.load(network))

    def start(self) -> None:
        self.runtime.start()
        self.runtime.lead()

    def stop(self) -> None:
        self.runtime.stop()
        self._store.close()

    def hand_over(self) -> None:
        raise Conflict("there is no standby to hand the lead to; that takes a state in etcd")

    def standing(self) -> Standing:
        network = digest_of(self.runtime.core.topology.network)
        me = Member(self._url, network, VERSION, len(self.runtime.switches.connected))
        return Standing("sqlite" if self._is_kept else "memory", me, (me,), me)

    def warnings(self) -> list[str]:
        return []

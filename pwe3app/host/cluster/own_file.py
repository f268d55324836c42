"""A controller's own network file, which need not be the one in use."""

import os
from contextlib import suppress

from eventlet import tpool

from pwe3app.host.network_file import load_indexed
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.network import Network
from pwe3app.storage.etcd.rows import digest_of


class OwnFile:
    def __init__(self, path: str, network: Network) -> None:
        self.network = network
        self.digest = digest_of(network)
        self._path = path
        self._seen = (self._stamp(), self.digest)

    def look(self, in_use: str) -> None:
        """Read it again if it has changed, or if a reload hints that a file behind it has."""
        seen, self._seen = self._seen, (self._stamp(), in_use)
        if seen != self._seen:
            with suppress(InvalidNetwork):  # It may be half written. A reload would say so.
                self.network, _ = tpool.execute(load_indexed, self._path)
                self.digest = tpool.execute(digest_of, self.network)

    def _stamp(self) -> object:
        with suppress(OSError):
            status = os.stat(self._path)
            return status.st_mtime_ns, status.st_size
        return None

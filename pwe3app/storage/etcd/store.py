"""The store, in etcd. Anyone may read and follow it. Only the leader can write."""

import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.control.event import Event
from pwe3app.control.store import Stored
from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.network import Network
from pwe3app.storage.etcd import rows
from pwe3app.storage.etcd.client import Client
from pwe3app.storage.etcd.election import Deposed, Term
from pwe3app.storage.etcd.log import Log, Reading
from pwe3app.storage.records import RecordReader

Offload = Callable[[Callable[[], Any]], Any]


class News(NamedTuple):
    stored: Stored
    is_whole: bool
    """Whether it is all that is stored, rather than the changes since the last news."""


class EtcdStore:
    """``offload`` runs the encoding and decoding, which take seconds for a large state."""

    def __init__(self, client: Client, offload: Offload = lambda job: job()) -> None:
        self.term: Term | None = None
        """Whoever wins an election sets this, and then reads the news once more before writing."""
        self.network: Network | None = None
        """The one that is stored, as of the last reading or saving."""
        self.applied: set[str] = set()
        """The digests of that network and of all before it."""
        self._url = client.address.url
        self._client = client
        self._log = Log(client)
        self._offload = offload
        self._reader: RecordReader | None = None
        self._appending = threading.Lock()
        self._needs_latest_format = False

    @property
    def head(self) -> str:
        return self._log.head

    def load(self, network: Network) -> Stored:
        self._reader = None
        return self.news(network).stored

    def news(self, network: Network) -> News:
        """``network`` is for a store that has none of its own."""
        reader, self._reader = self._reader, None  # After a failure, the next reading is whole.
        reading = self._log.read(whole=reader is None)
        with self._decoding():
            stored: Stored = self._offload(lambda: self._decode(reading, reader, network))
        return News(stored, reading.is_whole)

    def start_over(self) -> None:
        """For a leader that was deposed: it writes no more, and its next news is whole."""
        self.term = self._reader = None

    def save(self, changes: Stored) -> None:
        term = self.term
        if term is None:
            raise Deposed("this controller is not the leader")
        written: rows.Rows = self._offload(lambda: rows.rows_of(changes))
        entry: bytes = self._offload(lambda: rows.pack(written))
        with self._appending:
            try:
                self._mind_format(term, changes)
                self._log.append(term, entry)
            except Unavailable as error:
                raise Unavailable(f"{error}; the change may or may not have been stored") from None
        self.network = changes.network or self.network
        self.applied |= rows.applied_in(written)

    def replace(self, stored: Stored) -> None:
        """Let this be all that is stored, even if what is there cannot be read."""
        assert self.term is not None
        self._mind_format(self.term, stored)
        self._log.replace(self.term, rows.pack(rows.rows_of(stored)))

    def write_back(self, term: Term, into: "EtcdStore | None" = None) -> None:
        """Let all that this process has read or saved be what is stored, here or elsewhere."""
        with self._appending, self._decoding():
            self._mind_format(term, Stored())
            (into or self)._log.replace(term, self._merge(self._log.kept))

    def edits_lost(self) -> list[Event]:
        """The operators' changes that this process knows of, and etcd no longer does."""
        with self._decoding():
            entries = self._log.kept, Log(self._client).read().entries
            lost: list[Event] = self._offload(lambda: rows.edits_lost(*entries))
        return lost

    def forget(self) -> None:
        """Take the next news as they are, even if they are older."""
        self.start_over()
        self._log.forget()

    def tidy(self) -> None:
        """Call this now and then. Saves may go on meanwhile."""
        if self.term is None:
            if self._log.has_kept_much:
                with self._decoding():
                    self._log.shrink(self._merge)
            return
        if self._log.is_in_doubt and not self._appending.locked():
            self.save(Stored())  # Its caller was told that it failed, so it must not stay.
        if self._log.is_long and self.term is not None:
            with self._decoding():
                self._log.fold(self.term, self._merge)

    def _mind_format(self, term: Term, changes: Stored) -> None:
        self._needs_latest_format |= rows.needs_latest_format(changes)
        if self._needs_latest_format:
            term.raise_format()

    def _merge(self, entries: list[bytes]) -> bytes:
        base: bytes = self._offload(lambda: rows.pack(rows.merged(entries, is_whole=True)))
        return base

    def _decode(self, reading: Reading, reader: RecordReader | None, own: Network) -> Stored:
        found = rows.merged(reading.entries, is_whole=reading.is_whole)
        network = rows.network_in(found)
        if reading.is_whole:
            self.network, self.applied = None, set()
        self.network = network or self.network
        self.applied = self.applied | rows.applied_in(found)
        if reader is None or reading.is_whole or network is not None:
            reader = RecordReader(self.network or own)
        stored = replace(rows.stored_in(found, reader), network=network)
        self._reader = reader
        self._needs_latest_format |= rows.needs_latest_format(stored)
        if reading.is_whole:
            return replace(
                stored, drains=stored.drains or frozenset(), declared=stored.declared or {}
            )
        return stored

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (zlib.error, InvalidNetwork, ValueError, TypeError, LookupError) as error:
            cause = str(error).partition("\n")[0]
            raise StoreError(
                f"the state in {self._url} is damaged, or from a later release ({cause}); "
                "restore a backup with 'pwe3 state copy'"
            ) from None

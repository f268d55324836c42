"""Copies the whole state from one store to another, of either kind."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pwe3app.control.errors import Conflict, StoreError
from pwe3app.control.store import Stored
from pwe3app.launch import is_url
from pwe3app.model.network import Network
from pwe3app.storage.etcd.address import Address, read_address
from pwe3app.storage.etcd.client import Client
from pwe3app.storage.etcd.election import PATIENCE_SECONDS, Election, Member
from pwe3app.storage.etcd.store import EtcdStore
from pwe3app.storage.sqlite_store import SqliteStore

Settings = Mapping[str, str | None]

_ANY_NETWORK = Network({}, {}, {}, {})
"""A record names its links, and is stored again as it was whatever network it is read against."""
_LEASE_SECONDS = 120


def read_state(source: str, settings: Settings) -> Stored:
    """The state at one moment. Controllers may be using it, and it is left as it is."""
    if not is_url(source):
        return _read_file(source)
    with closing(Client(read_address(source, settings))) as client:
        if not Election(client).look().head:
            raise StoreError(f"there is no state in {source}")
        return EtcdStore(client).load(_ANY_NETWORK)


def write_state(stored: Stored, target: str, settings: Settings, *, replacing: bool) -> None:
    """All of it or none. Raises Conflict if it would replace services, and may not."""
    with _opened(target, settings) as store:
        if not replacing and (present := store.load(_ANY_NETWORK).service_count):
            raise Conflict(f"{target} already has {present:,} services")
        store.replace(stored)


def _read_file(path: str) -> Stored:
    """From a copy, since opening the file as a store would lock and upgrade it."""
    if not Path(path).is_file():
        raise StoreError(f"there is no state database {path}")
    with TemporaryDirectory() as folder:
        copy = str(Path(folder, "copy.db"))
        try:
            with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(copy)) as target:
                if not source.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                    raise StoreError(f"there is no state in {path}")
                source.backup(target)
            with closing(SqliteStore(copy)) as store:
                return store.load(_ANY_NETWORK)
        except sqlite3.Error as error:
            raise StoreError(f"cannot read the state database {path}: {error}") from None
        except StoreError as error:
            raise StoreError(str(error).replace(copy, path)) from None


@contextmanager
def _opened(target: str, settings: Settings) -> Iterator[SqliteStore | EtcdStore]:
    if not is_url(target):
        with closing(SqliteStore(target)) as file:
            yield file
        return
    with leading_alone(read_address(target, settings)) as store:
        yield store


@contextmanager
def leading_alone(address: Address) -> Iterator[EtcdStore]:
    """Like any writer, a copy must be the leader."""
    with closing(Client(address)) as client:
        election, store = Election(client), EtcdStore(client)
        view = election.look(PATIENCE_SECONDS)
        lease = election.join(Member("pwe3 state copy"), _LEASE_SECONDS).lease
        try:
            store.term = None if view.members else election.campaign(lease, view)
            if store.term is None:
                raise StoreError(f"{address.url} is in use; stop its controllers first")
            yield store
            election.adopt_all()
        finally:
            election.leave(lease)

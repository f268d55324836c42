"""The store, in an SQLite file."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from pwe3app.control.errors import StoreError
from pwe3app.control.store import Stored
from pwe3app.model.network import Network
from pwe3app.model.service import ServiceSpec
from pwe3app.storage.records import (
    RecordReader,
    event_from_json,
    event_to_json,
    from_json,
    record_to_json,
)

_APPLICATION_ID = int.from_bytes(b"pwe3")
_MARKS = ("notified", "origin")
_HEADER_BYTES = 100
_BUSY_SECONDS = 10.0
_CLAIM_SECONDS = 1.0
"""A controller that was just killed may take a moment to let go of the file."""

_MIGRATIONS = (
    f"""
    CREATE TABLE services (name TEXT PRIMARY KEY, record TEXT NOT NULL);
    CREATE TABLE declared (name TEXT PRIMARY KEY, spec TEXT NOT NULL);
    CREATE TABLE drains (name TEXT PRIMARY KEY);
    PRAGMA application_id = {_APPLICATION_ID};
    """,
    # Records have further keys from here on, whose absence means what it did before.
    """
    CREATE TABLE events (id INTEGER PRIMARY KEY, event TEXT NOT NULL);
    CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
    """,
    # Shared transports and segments are stored among the services, which may have stitches.
    "",
)
"""Each leads from one version to the next. Add one whenever the tables or records change."""
SCHEMA_VERSION = len(_MIGRATIONS)


class SqliteStore:
    """Keeps other controllers out until it is closed. A file that it refuses is left untouched.

    With a rollback journal, the file alone is the whole state whenever no write is under way.
    """

    def __init__(self, path: str | None) -> None:
        """With no path, nothing outlives the process."""
        self._path = path or ":memory:"
        self._version = 0
        with self._explaining("open"), ExitStack() as opened:
            if path is not None:
                self._refuse_if_cut_short(path)
                self._claim(opened.enter_context(open(path, "ab")))
            self._db = sqlite3.connect(
                self._path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            opened.callback(self._db.close)
            self._check_and_prepare()
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def load(self, network: Network) -> Stored:
        reader, services, declared = RecordReader(network), {}, {}
        with self._explaining("read"):
            for name, text in self._db.execute("SELECT name, record FROM services ORDER BY rowid"):
                with self._decoding(f"service '{name}'"):
                    services[name] = reader.read(from_json(text))
            for name, text in self._db.execute("SELECT name, spec FROM declared"):
                with self._decoding(f"service '{name}'"):
                    declared[name] = ServiceSpec.model_validate_json(text)
            drains = frozenset(name for (name,) in self._db.execute("SELECT name FROM drains"))
        self._migrate()  # Only now: a file that cannot be read must stay as it is.
        with self._explaining("read"), self._decoding("the journal"):
            rows = self._db.execute("SELECT event FROM events ORDER BY id")
            events = [event_from_json(text) for (text,) in rows]
            marks = dict(self._db.execute("SELECT name, value FROM marks"))
        notified, origin = map(marks.get, _MARKS)
        return Stored(services, drains, declared, events, notified=notified, origin=origin)

    def save(self, changes: Stored) -> None:
        self._write(changes, emptying=())

    def replace(self, stored: Stored) -> None:
        """Let this be all that is stored."""
        self._write(stored, emptying=("services", "declared", "drains", "events", "marks"))

    def _write(self, changes: Stored, emptying: tuple[str, ...]) -> None:
        services = changes.services.items()
        kept = [(name, record_to_json(record)) for name, record in services if record is not None]
        gone = [(name,) for name, record in services if record is None]
        events = [(event.id, event_to_json(event)) for event in changes.events]
        db = self._db
        self._migrate()
        with self._explaining("write"), db:
            db.execute("BEGIN")
            for table in emptying:
                db.execute(f"DELETE FROM {table}")
            db.executemany("DELETE FROM services WHERE name = ?", gone)
            db.executemany(
                "INSERT INTO services VALUES (?, ?) "
                "ON CONFLICT (name) DO UPDATE SET record = excluded.record",
                kept,
            )
            if changes.drains is not None:
                db.execute("DELETE FROM drains")
                db.executemany("INSERT INTO drains VALUES (?)", zip(changes.drains))
            if changes.declared is not None:
                db.execute("DELETE FROM declared")
                specs = (
                    spec.model_dump_json(exclude_defaults=True)
                    for spec in changes.declared.values()
                )
                db.executemany(
                    "INSERT INTO declared VALUES (?, ?)", zip(changes.declared, specs, strict=True)
                )
            db.executemany("REPLACE INTO events VALUES (?, ?)", events)
            if changes.events_from is not None:
                db.execute("DELETE FROM events WHERE id < ?", [changes.events_from])
            marks = ((name, getattr(changes, name)) for name in _MARKS)
            db.executemany(
                "REPLACE INTO marks VALUES (?, ?)", [x for x in marks if x[1] is not None]
            )

    def _migrate(self) -> None:
        """In one transaction, so a crash leaves either version, whole."""
        if self._version < SCHEMA_VERSION:
            steps = "".join(_MIGRATIONS[self._version :])
            with self._explaining("write"), self._db:
                self._db.executescript(f"BEGIN; {steps} PRAGMA user_version = {SCHEMA_VERSION};")
            self._version = SCHEMA_VERSION

    def _claim(self, file: BinaryIO) -> None:
        """SQLite's own locks would keep out readers too, such as a backup."""
        deadline = time.monotonic() + _CLAIM_SECONDS
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise self._error("is in use by another controller") from None
                time.sleep(_CLAIM_SECONDS / 20)

    def _refuse_if_cut_short(self, path: str) -> None:
        """SQLite would take it for a new one. The journal beside an empty file says it is not."""
        least = 0 if os.path.exists(f"{os.path.realpath(path)}-journal") else 1
        if os.path.isfile(path) and least <= os.path.getsize(path) < _HEADER_BYTES:
            raise self._damaged("it is cut short")

    def _check_and_prepare(self) -> None:
        db = self._db
        is_empty = not self._ask("SELECT count(*) FROM sqlite_master")
        version: int = db.execute("PRAGMA user_version").fetchone()[0]
        if version > SCHEMA_VERSION:
            raise self._error(
                f"has schema version {version}, and this release reads up to {SCHEMA_VERSION}; "
                "run the newer release that wrote it"
            )
        if not is_empty and self._ask("PRAGMA application_id") != _APPLICATION_ID:
            raise self._error("belongs to another program")
        if (finding := self._ask("PRAGMA quick_check(1)")) != "ok":
            raise self._damaged(" ".join(str(finding).split()))
        db.execute("PRAGMA journal_mode = TRUNCATE")
        db.execute("PRAGMA synchronous = FULL")
        self._version = 0 if is_empty else version
        if is_empty:
            self._migrate()

    def _ask(self, query: str) -> object:
        return self._db.execute(query).fetchone()[0]

    def _error(self, what: str) -> StoreError:
        return StoreError(f"the state database {self._path} {what}")

    def _failed(self, verb: str, cause: object) -> StoreError:
        return StoreError(f"cannot {verb} the state database {self._path}: {cause}")

    def _damaged(self, finding: str) -> StoreError:
        return self._error(f"is damaged ({finding}); restore a backup, or remove it to start anew")

    @contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failed(verb, error.strerror) from None
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise self._damaged(str(error)) from None
            raise self._failed(verb, error) from None

    @contextmanager
    def _decoding(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, LookupError):
            raise self._damaged(f"{what} cannot be read") from None

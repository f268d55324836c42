"""A log of entries of any size, each of which is there whole or not at all.

An etcd transaction is small. So an entry is written in parts, which mean nothing until a last
transaction makes the entry the *head*. Its name is its number and a random word, since an attempt
that failed may have left parts under the same number. From time to time the entries so far are
folded into a *base*, and deleted.
"""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from pwe3app.control.errors import StoreError, Unavailable
from pwe3app.storage.etcd.client import Client, Pair, after
from pwe3app.storage.etcd.election import HEAD, PATIENCE_SECONDS, Deposed, Term, value_of
from pwe3app.storage.etcd.gateway import Json

_BASE = "cluster/base"
_PART_BYTES = 512 * 1024
_READ_SECONDS = 5.0
_OVERHEAD_BYTES = 300
"""About what etcd spends on an entry's key, and on a revision of the head."""
_LEAST_TO_FOLD_BYTES = 64 * 1024


class Reading(NamedTuple):
    entries: list[bytes]
    is_whole: bool
    """Whether they start from nothing, rather than from where the last reading ended."""


class Log:
    """``head`` is the last entry that this process has read, or knows that it has written."""

    def __init__(self, client: Client) -> None:
        self.head = ""
        self.kept: list[bytes] = []
        """All the entries up to the head, in case etcd loses them."""
        self.is_in_doubt = False
        """An append has failed, and may yet be there. The next one takes its place."""
        self._client = client
        self._head_revision = 0
        self._base_bytes = 0
        self._unfolded_bytes = 0

    @property
    def is_long(self) -> bool:
        """Folding costs as much as the base is large, so it waits until the log is as large."""
        return self._unfolded_bytes > max(self._base_bytes, _LEAST_TO_FOLD_BYTES)

    def read(self, *, whole: bool = False) -> Reading:
        """What was appended since the last reading, if that can be told, and else everything."""
        client, known = self._client, number_of(self.head)
        if known and not whole:
            folder = _folder(known)
            found = self._fetch(
                client.get(folder, keys_only=True), client.get(after(folder), after("log/"))
            )
            head = value_of(found, HEAD).decode()
            is_there = value_of(found, _BASE).decode() == self.head or any(
                each.key.startswith(f"log/{self.head}/") for each in found
            )
            if is_there and (head == self.head or number_of(head) > known):
                entries = self._entries(found, known, head)
                self._unfolded_bytes += _weight(entries)
                self.kept += entries
                self._arrive(found)
                return Reading(entries, is_whole=False)
        found = self._fetch(client.get("base/"), client.get("log/"))
        if number_of(head := value_of(found, HEAD).decode()) < known:
            raise Unavailable("the state in etcd is older than what this controller has read")
        base, entries = self._everything(found, head)
        self.kept = base + entries
        self._base_bytes, self._unfolded_bytes = _weight(base), _weight(entries)
        self._arrive(found)
        return Reading(base + entries, is_whole=True)

    def append(self, term: Term, entry: bytes) -> None:
        """One at a time. Requiring the head to be unchanged stops attempts that arrive late."""
        client, number = self._client, number_of(self.head) + 1
        name, folder = _new_name(number), _folder(number)
        commit = [
            client.delete(folder, f"log/{name}/"),
            client.delete(after(f"log/{name}/"), after("log/")),
            client.put(HEAD, name.encode()),
        ]
        steps = self._steps(f"log/{name}", entry, commit)
        self.is_in_doubt = True
        while not self._try(term, steps, name):
            pass
        self.head, self.is_in_doubt = name, False
        self.kept.append(entry)
        self._unfolded_bytes += _weight([entry])

    @property
    def has_kept_much(self) -> bool:
        return _weight(self.kept[1:]) > max(_weight(self.kept[:1]), _LEAST_TO_FOLD_BYTES)

    def shrink(self, merge: Callable[[list[bytes]], bytes]) -> bytes:
        """Merge what is kept into one entry. More may be added meanwhile."""
        kept, count = self.kept, len(self.kept)
        kept[:count] = [merge(kept[:count])]
        return kept[0]

    def forget(self) -> None:
        self.head, self.kept = "", []

    def fold(self, term: Term, merge: Callable[[list[bytes]], bytes]) -> None:
        """Appends may go on meanwhile. Entries stay for one more round, for a standby that lags."""
        client, head, folded_bytes = self._client, self.head, self._unfolded_bytes
        merged, name, found = self.shrink(merge), _new_name(number_of(head)), self._fetch()
        if number_of(value_of(found, HEAD).decode()) < number_of(head):
            return  # etcd has gone back.
        older = client.delete("log/", _folder(number_of(value_of(found, _BASE).decode())))
        self._unfolded_bytes -= folded_bytes
        self._write_base(term, found, name, merged, [older])

    def replace(self, term: Term, base: bytes) -> None:
        """Let the log start again from this base."""
        client, found = self._client, self._fetch()
        name = _new_name(max(map(number_of, (self.head, value_of(found, HEAD).decode()))) + 1)
        self._write_base(
            term, found, name, base, [client.delete("log/"), client.put(HEAD, name.encode())]
        )
        self.kept, self._unfolded_bytes = [base], 0
        self._arrive(self._fetch())

    def _write_base(
        self, term: Term, found: list[Pair], name: str, base: bytes, besides: list[Json]
    ) -> None:
        client = self._client
        commit = [
            client.delete("base/", f"base/{name}/"),
            client.delete(after(f"base/{name}/"), after("base/")),
            client.put(_BASE, name.encode()),
            *besides,
        ]
        unchanged = client.is_unchanged(_BASE, _revision_of(found, _BASE))
        for step in self._steps(f"base/{name}", base, commit):
            if not (outcome := term.write(step, [unchanged])).succeeded:
                return  # This or an earlier attempt has landed already.
        self._base_bytes = len(base)
        try:  # etcd keeps what was deleted or overwritten until it is told this.
            client.call("kv/compaction", {"revision": outcome.revision})
        except StoreError as error:
            # Newer releases let only their administrator, who must then see to it.
            if not any(each in str(error) for each in ("has been compacted", "permission denied")):
                raise

    def _try(self, term: Term, steps: list[list[Json]], name: str) -> bool:
        """False if an earlier attempt has landed meanwhile, and with that removed our parts."""
        client = self._client
        for step in steps:
            unchanged = client.is_unchanged(HEAD, self._head_revision)
            outcome = term.write(step, [unchanged], [client.get(HEAD)])
            if not outcome.succeeded:
                head = value_of(outcome.found, HEAD).decode()
                if number_of(head) != number_of(name):
                    raise Deposed("the state in etcd is not as this controller left it")
                self._head_revision = _revision_of(outcome.found, HEAD)
                return head == name
        self._head_revision = outcome.revision
        return True

    def _steps(self, folder: str, data: bytes, commit: list[Json]) -> list[list[Json]]:
        steps = [
            [self._client.put(f"{folder}/{index:06}", data[start : start + _PART_BYTES])]
            for index, start in enumerate(range(0, len(data), _PART_BYTES))
        ]
        steps[-1] += commit
        return steps

    def _fetch(self, *reads: Json) -> list[Pair]:
        """In one transaction, so all is of one moment."""
        client = self._client
        everything = [client.get(HEAD), client.get(_BASE), *reads]
        return client.transact(everything, timeout=_READ_SECONDS, patience=PATIENCE_SECONDS).found

    def _arrive(self, found: list[Pair]) -> None:
        self.head, self.is_in_doubt = value_of(found, HEAD).decode(), False
        self._head_revision = _revision_of(found, HEAD)

    def _everything(self, found: list[Pair], head: str) -> tuple[list[bytes], list[bytes]]:
        name = value_of(found, _BASE).decode()
        base = b"".join(each.value for each in found if each.key.startswith(f"base/{name}/"))
        return [base] if name else [], self._entries(found, number_of(name), head)

    def _entries(self, found: list[Pair], known: int, head: str) -> list[bytes]:
        """Below the head each number has one entry, since a commit deletes the other attempts."""
        parts: defaultdict[int, list[bytes]] = defaultdict(list)
        last = number_of(head)
        for key, value, _ in found:
            if key.startswith("log/"):
                number = number_of(key.removeprefix("log/"))
                if number < last or key.startswith(f"log/{head}/"):
                    parts[number].append(value)
        # A missing entry is empty, and is found to be damaged like any other that is cut short.
        return [b"".join(parts[number]) for number in range(known + 1, last + 1)]


def number_of(name: str) -> int:
    with suppress(ValueError):
        return int(name.partition("/")[0])
    return 0


def _new_name(number: int) -> str:
    return f"{number:012}/{secrets.token_hex(4)}"


def _folder(number: int) -> str:
    return f"log/{number:012}/"


def _revision_of(found: list[Pair], key: str) -> int:
    return next((each.revision for each in found if each.key == key), 0)


def _weight(entries: Iterable[bytes]) -> int:
    return sum(len(entry) + _OVERHEAD_BYTES for entry in entries)

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from pwe3app.control.errors import StoreError
from pwe3app.control.event import Event
from pwe3app.control.store import Record, Stored
from pwe3app.forwarding.rules import COOKIE_PREFIX, Rule, describe_actions, describe_match
from pwe3app.model.service import ServiceSpec
from pwe3app.storage.sqlite_store import SCHEMA_VERSION, SqliteStore
from tests.control.networks import BLUE, on_vlan, three_ways
from tests.control.world import World

VERSION_1 = Path(__file__).with_name("state-version-1.sql")
SPEC = ServiceSpec(**BLUE)


def fill(world):
    world.put("blue", **on_vlan(1, protect="node", bandwidth_mbps=2.5, max_delay_ms=9))
    world.put("röd", **on_vlan(2, protocol="ip", avoid=["lsr", "bridge"], mtu=1400))
    world.call(world.core.requests.drain("far-b"))
    world.settle()


def execute(file, script):
    with closing(sqlite3.connect(file)) as db:
        db.executescript(script)


@pytest.fixture
def file(tmp_path):
    file = tmp_path / "state.db"
    with closing(SqliteStore(str(file))) as store:
        store.save(Stored({f"s{number}": Record(SPEC) for number in range(300)}))
    return file


def test_a_database_of_version_1_opens_whole_and_asks_for_the_same_rules(tmp_path):
    """The dump is what the first release wrote for ``fill``, and the rules are what it installed.

    Neither must ever be made anew.
    """
    execute(tmp_path / "old.db", VERSION_1.read_text(encoding="utf-8"))
    world = World(three_ways(services={"declared": on_vlan(3)}))
    fill(world)
    records = {each.name: each.record() for each in world.core.services}

    world.store = SqliteStore(str(tmp_path / "old.db"))
    world.restart()

    for service in world.core.services:
        assert unnumbered(service.record()) == unnumbered(records.pop(service.name))
    rules = sorted(
        f"{name} {rule.match.table} {rule.match.priority} {describe_match(rule.match)} "
        + " ".join(describe_actions(rule))
        for name, box in world.boxes.items()
        for rule in box.table.values()
        if isinstance(rule, Rule) and rule.cookie != COOKIE_PREFIX
    )
    assert rules == VERSION_1.with_name("rules-version-1.txt").read_text("utf-8").splitlines()
    assert (records, world.core.topology.drains) == ({}, {"far-b"})
    assert version_of(tmp_path / "old.db") == SCHEMA_VERSION == 3


def unnumbered(record):
    """Without what is chosen differently for a new circuit today."""

    def plain(circuit):
        lanes = [lane._replace(marks=(), has_own_source=False) for lane in circuit.lanes]
        return replace(circuit, lanes=lanes)

    return record.spec, [plain(each) for each in (record.active, record.backup) if each]


def version_of(file):
    with closing(sqlite3.connect(file)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("UPDATE services SET record = '{}'", "cannot be read"),
        ("CREATE TABLE marks (in_the_way)", "table marks already exists"),
    ],
)
def test_a_migration_that_cannot_finish_leaves_version_1(world, tmp_path, script, cause):
    file = tmp_path / "old.db"
    execute(file, VERSION_1.read_text(encoding="utf-8") + script)
    before = file.read_bytes()

    with pytest.raises(StoreError, match=cause), closing(SqliteStore(str(file))) as store:
        store.load(world.network)

    assert file.read_bytes() == before


def test_the_journal_is_added_to_and_cut_from_its_old_end(world, file):
    events = [Event(n, n / 2, "changed", "röd", actor="noc", after={"mtu": n}) for n in range(9)]
    with closing(SqliteStore(str(file))) as store:
        store.save(Stored(events=events[:6], notified=4))
        store.save(Stored(events=events[5:], events_from=2))

    with closing(SqliteStore(str(file))) as store:
        stored = store.load(world.network)

    assert (stored.events, stored.notified) == (events[2:], 4)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file.write_bytes(b"not a database" * 99), "is damaged"),
        (lambda file: file.write_bytes(b""), "is damaged"),
        (lambda file: file.write_bytes(file.read_bytes()[:1]), "is damaged"),
        (lambda file: file.write_bytes(file.read_bytes()[:-6000]), "is damaged"),
        (lambda file: file.write_bytes(file.read_bytes()[:-4096] + b"\xff" * 4096), "is damaged"),
        (
            lambda file: execute(file, "UPDATE services SET record = '{}' WHERE name = 's7'"),
            r"is damaged \(service 's7' cannot be read\)",
        ),
        (
            lambda file: execute(file, f"PRAGMA user_version = {SCHEMA_VERSION + 1}"),
            f"has schema version {SCHEMA_VERSION + 1}, and this release reads up to",
        ),
        (lambda file: execute(file, "PRAGMA application_id = 1"), "belongs to another program"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(world, file, spoil, cause):
    spoil(file)
    before = file.read_bytes()

    with pytest.raises(StoreError, match=cause), closing(SqliteStore(str(file))) as store:
        store.load(world.network)

    assert file.read_bytes() == before


def test_an_empty_file_that_never_was_a_database_is_a_new_one(world, tmp_path):
    (tmp_path / "new.db").touch()

    with closing(SqliteStore(str(tmp_path / "new.db"))) as store:
        assert store.load(world.network).services == {}


def test_a_second_controller_is_refused(file):
    with closing(SqliteStore(str(file))), pytest.raises(StoreError, match="another controller"):
        SqliteStore(str(file))


def test_a_folder_that_does_not_exist_is_named(tmp_path):
    with pytest.raises(StoreError, match=r"cannot open the state database .*nowhere/state\.db"):
        SqliteStore(str(tmp_path / "nowhere" / "state.db"))


def test_a_save_that_does_not_fit_changes_nothing(world, file):
    with closing(SqliteStore(str(file))) as store:
        before = store.load(world.network)
        store._db.execute("PRAGMA max_page_count = 1")
        more = {f"t{number}": Record(SPEC) for number in range(300)}

        with pytest.raises(StoreError, match=r"cannot write .* disk is full"):
            store.save(Stored({"s1": None} | more))

        assert store.load(world.network) == before


def test_a_backup_can_be_made_while_the_controller_runs(world, file, tmp_path):
    with closing(SqliteStore(str(file))) as store:
        execute(file, f"VACUUM INTO '{tmp_path / 'copy.db'}'")

        with closing(SqliteStore(str(tmp_path / "copy.db"))) as copy:
            assert copy.load(world.network) == store.load(world.network)

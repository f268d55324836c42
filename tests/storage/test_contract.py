"""What the core relies on, of either store, and copying between them."""

import random
from contextlib import closing
from dataclasses import fields, replace
from itertools import count

import pytest

from pwe3app.control.event import Event
from pwe3app.control.store import Record, Stored
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.storage.sqlite_store import SqliteStore
from tests.control.networks import BLUE, on_vlan, three_ways
from tests.storage.etcds import an_etcd, client_of, leading
from tests.support import invoke

NETWORK = load_network(three_ways())
NAMES = ["blue", "röd", 'a "b"\tc', "x\u2028y", "1"]
_PLACES = count()


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    with an_etcd(tmp_path_factory.mktemp("etcd")) as etcd:
        yield etcd


class Place:
    """Where a state is kept. Each opening is a new controller."""

    def __init__(self, kind, request):
        self._store, name = None, f"state{next(_PLACES)}"
        if kind == "etcd":
            self.url = request.getfixturevalue("etcd").url(name)
        else:
            self.url = str(request.getfixturevalue("tmp_path") / name)

    def open(self):
        self.close()
        is_etcd = self.url.startswith("etcd")
        self._store = leading(client_of(self.url), NETWORK) if is_etcd else SqliteStore(self.url)
        return self._store

    def close(self):
        if isinstance(self._store, SqliteStore):
            self._store.close()
        elif self._store is not None:
            with closing(client_of(self.url)) as client:
                client.call("lease/revoke", {"ID": self._store.term.lease})
        self._store = None

    def load(self):
        stored = self.open().load(NETWORK)
        self.close()
        return replace(stored, network=None, events=list(stored.events))


@pytest.fixture(params=["sqlite", "etcd"])
def place(request):
    return Place(request.param, request)


@pytest.fixture
def records(world):
    world.put("one", **on_vlan(1, protect="node", bandwidth_mbps=2.5))
    world.put("two", **on_vlan(2, protocol="ip", description="line\nbreak"))
    return [Record(ServiceSpec(**BLUE)), *(each.record() for each in world.core.services)]


def everything(records):
    events = [Event(5, 1.5, "created", "blue", actor="ann", after={"a": "h1"})]
    services = dict(zip(NAMES, records, strict=False))
    declared = {"blue": records[0].spec}
    return Stored(services, frozenset({"lsr"}), declared, events, notified=5, origin=2**52 + 1)


def test_the_contract_covers_every_part_of_the_state(records):
    unused = {each.name for each in fields(Stored) if not getattr(everything(records), each.name)}
    assert unused == {"events_from", "network", "found"}


def test_a_new_store_is_empty(place):
    assert place.load() == Stored({}, frozenset(), {}, [])


def test_what_was_saved_is_loaded_and_a_save_leaves_the_rest_alone(place, records):
    store = place.open()
    store.save(everything(records))
    store.save(Stored())

    assert place.load() == everything(records)


def test_random_saves_come_to_what_a_dictionary_makes_of_them(place, records):
    rng, store, ids = random.Random(1), place.open(), count(1)
    services, drains, events = {}, frozenset(), []
    for turn in range(240):
        changed = {name: rng.choice([None, *records]) for name in rng.sample(NAMES, 2)}
        drained = rng.choice([None, frozenset(), frozenset(rng.sample(NAMES, 1))])
        new = [Event(next(ids), turn, "up", "blue") for _ in range(rng.randrange(3))]
        again = events[-1:] * rng.randrange(2)
        events = [*events, *new][-20:]
        store.save(Stored(changed, drained, None, again + new, events[0].id if events else None))
        services = {name: each for name, each in (services | changed).items() if each}
        drains = drains if drained is None else drained
        getattr(store, "tidy", lambda: None)()
        if turn % 80 == 79:
            assert (loaded := place.load()) == Stored(services, drains, {}, events)
            assert list(loaded.services) == list(services)
            store = place.open()


def test_a_batch_of_10_000_is_stored(place, records):
    batch = {f"s{number}": records[0] for number in range(10_000)}
    place.open().save(Stored(batch))

    assert place.load().services == batch


@pytest.mark.parametrize("other", ["sqlite", "etcd"])
def test_a_copy_is_the_same_state_even_while_the_source_is_in_use(place, other, records, request):
    target = Place(other, request)
    place.open().save(everything(records))

    result = invoke("state", "copy", place.url, target.url)

    assert result.output == f"Copied to {target.url}: services 3, drains 1, events 1.\n"
    assert target.load() == everything(records)


def test_a_copy_replaces_services_only_if_forced_and_never_under_a_controller(
    place, records, request
):
    source = Place("sqlite", request)
    source.open().save(Stored({"only": records[1]}))
    place.open().save(everything(records))

    in_use = invoke("state", "copy", source.url, place.url, "--force")
    assert (in_use.exit_code, "in use" in in_use.stderr) == (2, True)
    place.close()
    refused = invoke("state", "copy", source.url, place.url)
    assert (refused.exit_code, "already has 3 services; give --force" in refused.stderr) == (
        1,
        True,
    )
    assert place.load() == everything(records)

    assert invoke("state", "copy", source.url, place.url, "--force").exit_code == 0
    assert place.load() == source.load()


def test_a_source_without_a_state_is_refused_and_no_target_is_made(place, tmp_path):
    result = invoke("state", "copy", place.url, tmp_path / "backup.db")

    assert (result.exit_code, "there is no state" in result.stderr) == (2, True)
    assert not (tmp_path / "backup.db").exists()

"""What a release left in etcd, and the summaries that it published, open whole.

``etcd.json`` has the keys that its 'pwe3 state copy' made of ``state.sql``, with values in base64.
``summary.json`` is what its 'pwe3 publish' made of topologies/transit/core.yaml.
"""

import json
import shutil
import sqlite3
from base64 import b64decode
from contextlib import closing
from pathlib import Path

import pytest

import pwe3app
from pwe3app.storage.etcd.store import EtcdStore
from pwe3app.storage.sqlite_store import SqliteStore
from tests.storage.etcds import an_etcd, client_of
from tests.support import ROOT

RELEASES = sorted(each.parent for each in Path(__file__).parent.glob("*/etcd.json"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@every_release
def test_its_etcd_holds_all_that_its_database_does(release, tmp_path):
    network = pwe3app.load_network(release / "network.yaml")
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.executescript((release / "state.sql").read_text(encoding="utf-8"))
    with closing(SqliteStore(tmp_path / "state.db")) as database:
        expected = database.load(network)

    with an_etcd(tmp_path) as etcd, closing(client_of(etcd.url())) as client:
        keys = json.loads((release / "etcd.json").read_text(encoding="utf-8"))
        client.transact([client.put(key, b64decode(value)) for key, value in keys.items()])
        found = EtcdStore(client).load(network)

    assert found.services.keys() > network.services.keys()
    for part in "services", "drains", "declared", "events":
        assert getattr(found, part) == getattr(expected, part)


@every_release
def test_a_path_crosses_its_summary(release, tmp_path):
    (tmp_path / "transit").mkdir()
    shutil.copy(release / "summary.json", tmp_path / "transit/core.json")
    network = pwe3app.load_network(shutil.copy(ROOT / "topologies/transit.yaml", tmp_path))

    path = pwe3app.shortest_path(network, "h1", "h3")

    assert "core" in {step.domain for step in path.steps}

"""Records what a release stores and answers, for test_releases.py to hold later code against.

Run it once, as root and with that release installed, on a folder that has a network.yaml:

    python tests/releases/record.py tests/releases/VERSION

A recording is never made anew. It uses nothing of the project that the first release lacked.
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.model.network import LinkEnd
from pwe3app.model.reader import load_network


def on_vlans(a, z, **fields):
    ends = {"a": {"at": "pe1:9", "vlan": a}, "z": {"at": "pe2:9", "vlan": z}}
    return ends | {"objective": "cost"} | fields


BEFORE_STORING = [
    ("PUT", "services/video", on_vlans(200, 300, bandwidth_mbps=2.5, protect="node")),
    ("PUT", "services/r%C3%B6d", on_vlans(7, 8, protocol="ip", max_delay_ms=9, mtu=1400)),
    ("PUT", "services/voice", on_vlans(100, 101, avoid=["core"], co_routed=True)),
    ("PUT", "drains/plain", None),
]
REQUESTS = [
    *(
        ("GET", route, None)
        for route in (
            "topology",
            "services",
            "services?brief=true&using=core&state=up&q=o&offset=1&limit=1",
            "services/video",
            "services/video/flows",
            "services/video/history",
            "services/video/stats",
            "services/voice/trace",
            "services/nobody",
            "drains",
            "access",
            "/healthz",
            "paths?src=h1&dst=h2&objective=cost",
            "paths?src=h1&dst=h2&objective=cost&k=2",
            "paths?src=h1&dst=h2&objective=cost&disjoint=node",
            "paths?src=h1&dst=h2&avoid=pe1",
            "paths?src=h1&dst=nobody",
        )
    ),
    ("POST", "preview", on_vlans(200, 9)),
    ("PUT", "services/new", on_vlans(200, 9)),
    ("PUT", "services/new", on_vlans(9, 9, bandwidth_mbps=99, avoid=["bridge", "plain"])),
    ("PUT", "services/new", on_vlans(9, 5000)),
    ("PUT", "services/new", on_vlans(9, 9)),
    ("PUT", "services/new", on_vlans(9, 10, avoid=["in"])),
    ("POST", "services/new/reroute", None),
    ("POST", "services", {"services": [on_vlans(11, 11, name="batch")]}),
    ("DELETE", "services/new", None),
    ("DELETE", "drains/plain", None),
    ("PUT", "drains/core", None),
    ("POST", "reload", None),
]


def open_lab(folder, state):
    file, ports = folder / "network.yaml", [LinkEnd("pe1", 9), LinkEnd("pe2", 9)]
    return Lab(load_network(file), file=file, state=state, edge_ports=ports)


def wait_until_up(lab):
    wait_for(lab.all_connected, "the switches to connect", seconds=60)
    lab.wait_for_state("up", *lab.services(), seconds=60)


def dump(state):
    with closing(sqlite3.connect(state)) as db:
        pragmas = [
            f"PRAGMA {name} = {db.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("application_id", "user_version")
        ]
        return "\n".join([*pragmas, *db.iterdump(), ""])


def record(folder, state):
    with open_lab(folder, state) as lab:
        wait_until_up(lab)
        for request in BEFORE_STORING:
            assert lab.controller.request(*request).status in (200, 201), request
        lab.controller.stop()
        (folder / "state.sql").write_text(dump(state), encoding="utf-8")
        lab.controller.start()
        wait_until_up(lab)
        exchanges = [(*request, *lab.controller.request(*request)) for request in REQUESTS]
    lines = (json.dumps(each, ensure_ascii=False) + "\n" for each in exchanges)
    (folder / "answers.jsonl").write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]).absolute(), Path(scratch) / "state.db")

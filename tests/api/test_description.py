"""The running server against its own /openapi.json."""

import re

from tests.api.conftest import NETWORK
from tests.api.harness import FULL, Server
from tests.lab.commands import SCRIPTS, run
from tests.support import ROOT

# Made-up names are nearly all unknown, so most requests are steered to ones that exist.
CONFIGURATION = """
[dictionaries]
nodes = {values = ["h1", "h2", "h3", "pe1", "pe2"]}
west = {values = ["h1", "pe1:8", "pe1:9"]}
east = {values = ["h2", "h3", "pe2:8", "pe2:9"]}
names = {values = ["blue", "lsr", "ge-0/0/1"]}

[parameters]
"query.src" = {dictionary = "nodes", probability = 0.9}
"query.dst" = {dictionary = "nodes", probability = 0.9}
"path.name" = {dictionary = "names", probability = 0.8}
"body.a" = {dictionary = "west", probability = 0.9}
"body.z" = {dictionary = "east", probability = 0.9}

# These two take the same service as PUT does, and its boundary cases are most of the run's time.
[[operations]]
include-operation-id = ["create_services", "preview_service"]
phases.coverage.enabled = false

# Its own list, and 414: a long list of bad values is refused for the length of its URL.
[checks.negative_data_rejection]
expected-statuses = [400, 401, 403, 404, 405, 406, 409, 414, 415, 422, 428, 429, "5xx"]

[checks.positive_data_acceptance]
enabled = false  # A well-formed request may still name something that the network lacks.
"""


def test_schemathesis_finds_nothing(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION)
    network = NETWORK + "services:\n  blue: {a: 'pe1:7', z: 'pe2:7'}\n"
    with Server(tmp_path, network, tokens=FULL, limits={"WAIT_SECONDS": 0.01}).running() as api:
        done = run(
            SCRIPTS / "schemathesis",
            "run",
            f"{api.url}/openapi.json",
            f"--header=Authorization: Bearer {FULL}",
            "--phases=coverage,fuzzing",
            "--max-examples=8",
            "--seed=1",
            "--generation-database=none",
            cwd=tmp_path,
            timeout=300,
        )
        assert done.returncode == 0, re.sub(r"\S{300,}", "...", done.stdout + done.stderr)[-8000:]
        for method, route in (("GET", "paths"), ("POST", "preview")):
            labels = f'method="{method}",route="/pwe3/v1/{route}",status="200"'
            assert api.metric(f"pwe3_http_requests_total{{{labels}}}") > 0


def test_the_manual_names_every_route_and_metric(api):
    manual = (ROOT / "docs" / "rest.md").read_text(encoding="utf-8")
    routes = {
        f"{method.upper()} {path.removeprefix('/pwe3/v1')}"
        for path, operations in api.get("/openapi.json")["paths"].items()
        for method in operations
        if path.startswith("/pwe3/v1")
    }
    assert set(re.findall(r"^\| `([A-Z]+ /\S+)` \|", manual, re.MULTILINE)) == routes
    metrics = re.findall(r"^# TYPE (pwe3_\w+)(?<!_created) ", api.get("/metrics").decode(), re.M)
    assert set(re.findall(r"`(pwe3_\w+)", manual)) == set(metrics)

from pathlib import Path

import pytest

from tests.api.harness import FULL, READ_ONLY, Server

HERE = Path(__file__).parent
NETWORK = (HERE / "network.yaml").read_text(encoding="utf-8")


@pytest.fixture(scope="session")
def _open_server(tmp_path_factory):
    apps = [str(HERE / "other_app.py")]
    with Server(tmp_path_factory.mktemp("open"), NETWORK, apps=apps).running() as server:
        yield server


@pytest.fixture
def api(_open_server):
    """A controller without a token file or switches. A test finds it without services."""
    server = _open_server
    yield server
    for name in server.names():
        assert server.pwe3("service", "delete", "--", name).exit_code == 0
    for name in server.get("drains")["drains"]:
        assert server.pwe3("drain", "--undo", name).exit_code == 0
    if server.file.read_text(encoding="utf-8") != NETWORK:
        server.file.write_text(NETWORK, encoding="utf-8")
        assert server.send("POST", "reload").status == 200


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A controller with a full and a read-only token."""
    tokens = f"{READ_ONLY} read-only\n{FULL}\n"
    with Server(tmp_path_factory.mktemp("guarded"), NETWORK, tokens=tokens).running() as server:
        yield server

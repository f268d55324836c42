"""The real ``ryu-manager``, run inside a lab's sandbox."""

import json
import signal
import subprocess
from collections.abc import Sequence
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

from pwe3app.lab.errors import LabError, wait_for
from pwe3app.lab.machine.sandbox import Sandbox
from pwe3app.launch import (
    API_PORT,
    API_PREFIX,
    LOOPBACK,
    listen_options,
    manager_command,
    manager_environment,
)

_REQUEST_SECONDS = 120


class Reply(NamedTuple):
    status: int
    body: Any
    """Parsed if it is JSON, otherwise text."""


class Controller:
    """Its attributes are read at each start, so they may be changed for the next one."""

    def __init__(
        self,
        sandbox: Sandbox,
        network_file: Path,
        *,
        state: Path | None = None,
        token: str | None = None,
        options: Sequence[str] = (),
    ) -> None:
        self.network_file = network_file
        self.state = state
        self.token = token
        self.options = options
        self.log_file = sandbox.folder / "controller.log"
        self._sandbox = sandbox
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def process(self) -> subprocess.Popen[bytes]:
        """The one that was started last."""
        if self._process is None:
            raise LabError("the controller was never started")
        return self._process

    def log(self) -> str:
        """The output of all its runs."""
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def launch(self) -> None:
        """Start it without waiting."""
        token_file = None
        if self.token is not None:
            token_file = self._sandbox.folder / "token"
            token_file.touch(mode=0o600)
            token_file.write_text(f"{self.token}\n")
        self._process = self._sandbox.spawn(
            manager_command([*listen_options(), *self.options]),
            self.log_file,
            manager_environment(self.network_file, self.state, token_file),
        )

    def wait_until_listening(self) -> None:
        wait_for(self._listens, "the controller to listen", seconds=60)

    def start(self) -> None:
        """Returns once the API listens. Switches may take another second to connect."""
        self.launch()
        self.wait_until_listening()

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        """Returns the exit status."""
        self.process.send_signal(how)
        wait_for(lambda: self.process.poll() is not None, "the controller to stop")
        return self.process.returncode

    def restart(self, how: signal.Signals = signal.SIGTERM) -> None:
        self.stop(how)
        self.start()

    def request(self, method: str, route: str, body: Any = None) -> Reply:
        """Call the API. A route without a leading slash lies under ``/pwe3/v1/``."""
        headers = {} if self.token is None else {"Authorization": f"Bearer {self.token}"}
        if body is not None:
            headers["Content-Type"] = "application/json"
        target = route if route.startswith("/") else f"{API_PREFIX}/{route}"
        try:
            with closing(HTTPConnection(LOOPBACK, API_PORT)) as connection:
                connection.sock = self._sandbox.connect(API_PORT)
                connection.sock.settimeout(_REQUEST_SECONDS)
                content = None if body is None else json.dumps(body).encode()
                connection.request(method, target, content, headers)
                response = connection.getresponse()
                text = response.read().decode()
        except OSError as error:
            raise LabError(f"the controller did not answer: {error}{self._last_words()}") from error
        is_json = text and "json" in response.getheader("Content-Type", "")
        return Reply(response.status, json.loads(text) if is_json else text)

    def _listens(self) -> bool:
        if self.process.poll() is not None:
            status = self.process.returncode
            raise LabError(f"the controller exited with status {status}{self._last_words()}")
        try:
            self._sandbox.connect(API_PORT).close()
        except ConnectionRefusedError:
            return False
        return True

    def _last_words(self) -> str:
        return "".join(f"\n  {line}" for line in self.log().splitlines()[-15:])

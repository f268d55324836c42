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
    OPENFLOW_PORT,
    listen_options,
    manager_command,
    manager_environment,
)

_REQUEST_SECONDS = 120
_FOREIGN = ("PWE3_ADVERTISE", "PWE3_ETCD_")
"""The user's settings for a real deployment, which do not fit the lab's."""


class Reply(NamedTuple):
    status: int
    body: Any
    """Parsed if it is JSON, otherwise text."""


def url_inside(number: int) -> str:
    """That of a controller, inside the sandbox."""
    return f"http://{LOOPBACK}:{API_PORT + number}"


class Controller:
    """Its attributes are read at each start, so they may be changed for the next one."""

    def __init__(
        self,
        sandbox: Sandbox,
        network_file: Path,
        *,
        number: int = 0,
        state: Path | str | None = None,
        token: str | None = None,
        options: Sequence[str] = (),
        domain: str | None = None,
    ) -> None:
        self.domain = domain
        self.other_tokens: list[str] = []
        """Lines of its token file."""
        self.network_file = network_file
        self.state = state
        self.token = token
        self.options = options
        self.name = f"c{number}"
        self.api_port, self.openflow_port = API_PORT + number, OPENFLOW_PORT + number
        self.url = url_inside(number)
        self.log_file = sandbox.folder / f"controller{number or ''}.log"
        self._token_file = sandbox.folder / f"token{number or ''}"
        self._sandbox = sandbox
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def process(self) -> subprocess.Popen[bytes]:
        """The one that was started last."""
        if self._process is None:
            raise LabError("the controller was never started")
        return self._process

    @property
    def is_running(self) -> bool:
        """Started, and neither ended nor frozen."""
        if self._process is None or self._process.poll() is not None:
            return False
        status = Path(f"/proc/{self._process.pid}/stat").read_text()
        return status.rpartition(")")[2].split()[0] not in "TZ"

    def log(self) -> str:
        """The output of all its runs."""
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def launch(self) -> None:
        """Start it without waiting."""
        token_file = None
        if self.token is not None:
            token_file = self._token_file
            token_file.touch(mode=0o600)
            token_file.write_text("\n".join([self.token, *self.other_tokens, ""]), encoding="utf-8")
        environment = manager_environment(self.network_file, self.state, token_file)
        listening = listen_options(openflow_port=self.openflow_port, api_port=self.api_port)
        self._process = self._sandbox.spawn(
            manager_command([*listening, *self.options]),
            self.log_file,
            {name: value for name, value in environment.items() if not name.startswith(_FOREIGN)},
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
            with closing(HTTPConnection(LOOPBACK, self.api_port)) as connection:
                connection.sock = self._sandbox.connect(self.api_port)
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
            self._sandbox.connect(self.api_port).close()
        except ConnectionRefusedError:
            return False
        return True

    def _last_words(self) -> str:
        return "".join(f"\n  {line}" for line in self.log().splitlines()[-15:])

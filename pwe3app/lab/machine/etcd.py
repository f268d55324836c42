"""A real etcd on loopback, for a lab's controllers to share."""

import json
import shutil
import socket
import subprocess
import sysconfig
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from pwe3app.lab.errors import LabError, wait_for
from pwe3app.launch import LOOPBACK

Spawn = Callable[[Sequence[str], Path], subprocess.Popen[bytes]]
"""Starts a command, with its output in a file."""


def _program() -> str | None:
    return shutil.which("etcd") or shutil.which("etcd", path=sysconfig.get_path("scripts"))


def etcd_obstacle() -> str | None:
    if _program() is None:
        return "several controllers need the program etcd, which scripts/setup unpacks"
    return None


class Etcd:
    """``ports`` has a port for clients and one for peers, for each member."""

    def __init__(
        self,
        folder: Path,
        ports: Sequence[tuple[int, int]],
        spawn: Spawn,
        connect: Callable[[int], socket.socket],
        options: Sequence[str] = (),
    ) -> None:
        if reason := etcd_obstacle():
            raise LabError(reason)
        self.ports = ports
        self.processes: dict[int, subprocess.Popen[bytes]] = {}
        self._folder = folder
        self._spawn = spawn
        self._connect = connect
        self._options = options

    def url(self, prefix: str = "pwe3") -> str:
        return f"etcd://{','.join(f'{LOOPBACK}:{port}' for port, _ in self.ports)}/{prefix}"

    def launch(self, member: int, *options: str) -> None:
        """Start a member without waiting. One that ran before has its data."""
        clients, peers = (
            [f"http://{LOOPBACK}:{port}" for port in each] for each in zip(*self.ports, strict=True)
        )
        command = [
            _program() or "etcd",
            f"--name=etcd{member}",
            f"--data-dir={self.data_of(member)}",
            f"--listen-client-urls={clients[member]}",
            f"--advertise-client-urls={clients[member]}",
            f"--listen-peer-urls={peers[member]}",
            f"--initial-advertise-peer-urls={peers[member]}",
            f"--initial-cluster={','.join(f'etcd{n}={url}' for n, url in enumerate(peers))}",
            *self._options,
            *options,
        ]
        self.processes[member] = self._spawn(command, self._folder / f"etcd{member}.log")

    def data_of(self, member: int) -> Path:
        return self._folder / f"etcd{member}"

    def start(self) -> None:
        for member in range(len(self.ports)):
            self.launch(member)
        wait_for(self.is_healthy, "etcd to elect a leader", seconds=60)

    def is_healthy(self, member: int = 0) -> bool:
        port = self.ports[member][0]
        with suppress(OSError, HTTPException), closing(HTTPConnection(LOOPBACK, port)) as http:
            http.sock = self._connect(port)
            http.sock.settimeout(5)
            http.request("GET", "/health")
            return bool(json.load(http.getresponse())["health"] == "true")
        return False

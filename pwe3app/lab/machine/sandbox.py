"""A network namespace and a folder of the lab's own, so that the machine is left alone."""

import ctypes
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from typing import Self

from pwe3app.lab.errors import LabError
from pwe3app.lab.machine import janitor
from pwe3app.lab.machine.datapath import Datapath, kernel_obstacle

_CLONE_NEWNET = 0x40000000
_OPEN_FILES = 16384
"""Each switch takes several. But mnexec closes every possible one, so a huge limit stalls it."""
_OVS_FOLDERS = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR")

_PACKAGE_OF = {
    "ovs-vswitchd": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "ethtool": "ethtool",
    "ping": "iputils-ping",
}

# The os module has setns and unshare only from Python 3.12.
_libc = ctypes.CDLL(None, use_errno=True)
_environment_lock = threading.RLock()


def obstacle(datapath: Datapath = "user") -> str | None:
    """Why no lab can run here, if so."""
    if os.geteuid() != 0:
        return "a lab needs root, to make network namespaces: run it with sudo"
    if missing := [package for tool, package in _PACKAGE_OF.items() if not shutil.which(tool)]:
        return f"a lab needs more programs: apt-get install {' '.join(missing)}"
    if not Path("/dev/net/tun").exists():
        return "a lab needs /dev/net/tun; in a container, try --privileged"
    try:
        os.close(_new_namespace())
    except OSError as error:
        return f"no network namespace can be made: {error}; in a container, try --privileged"
    return kernel_obstacle() if datapath == "kernel" else None


@contextmanager
def _returning() -> Iterator[None]:
    home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    try:
        yield
    finally:
        _libc.setns(home, _CLONE_NEWNET)
        os.close(home)


def _check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _new_namespace() -> int:
    with _returning():
        _check(_libc.unshare(_CLONE_NEWNET))
        return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextmanager
def inside(namespace: int) -> Iterator[None]:
    """Move this thread to the namespace. The sockets and processes that it makes stay there."""
    with _returning():
        _check(_libc.setns(namespace, _CLONE_NEWNET))
        yield


class Sandbox:
    """Where a lab's daemons run. Whatever is started with its ``variables`` ends with it."""

    def __enter__(self) -> Self:
        if reason := obstacle():
            raise LabError(reason)
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, _OPEN_FILES), most))
        self.folder = Path(tempfile.mkdtemp(prefix="pwe3-lab-"))
        self._janitor = subprocess.Popen(
            [sys.executable, "-I", "-S", janitor.__file__, self.folder],
            env={name: value for name, value in os.environ.items() if name != janitor.MARK},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        names = (janitor.MARK, *_OVS_FOLDERS)
        self.variables = dict.fromkeys(names, str(self.folder)) | {"OVS_CTL_TIMEOUT": "120"}
        self.namespace = _new_namespace()
        self._daemons: list[subprocess.Popen[bytes]] = []
        self.run("ip", "link", "set", "lo", "up")
        # Otherwise the kernel would send frames of its own out of every switch port.
        with inside(self.namespace), suppress(FileNotFoundError):
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        return self

    def __exit__(self, *_: object) -> None:
        self._janitor.communicate(b".")
        for daemon in self._daemons:
            daemon.kill()
            daemon.wait()
        os.close(self.namespace)

    def annex(self, name: str, namespace: int) -> Self:
        """For a further Open vSwitch, in that namespace. Its daemons end with ours."""
        annex = copy(self)
        annex.folder, annex.namespace = self.folder / name, namespace
        annex.variables = self.variables | dict.fromkeys(_OVS_FOLDERS, str(annex.folder))
        annex.folder.mkdir()
        return annex

    @contextmanager
    def entered(self) -> Iterator[None]:
        """For Mininet, which starts its processes wherever the caller is."""
        with _environment_lock, inside(self.namespace):
            before = {name: os.environ[name] for name in self.variables if name in os.environ}
            os.environ.update(self.variables)
            try:
                yield
            finally:
                for name in self.variables:
                    del os.environ[name]
                os.environ.update(before)

    def run(self, *command: str) -> str:
        """Run a command to its end and return what it printed."""
        with inside(self.namespace):
            done = subprocess.run(
                command,
                env=os.environ | self.variables,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            )
        if done.returncode != 0:
            raise LabError(f"{command[0]} failed: {done.stderr.strip()}")
        return done.stdout

    def spawn(
        self, command: Sequence[str], log: Path, environment: Mapping[str, str] = os.environ
    ) -> subprocess.Popen[bytes]:
        """Start a daemon, out of reach of the terminal's Ctrl-C."""
        with inside(self.namespace), log.open("ab") as output:
            daemon = subprocess.Popen(
                command,
                env={**environment, **self.variables},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._daemons.append(daemon)
        return daemon

    def connect(self, port: int) -> socket.socket:
        """A TCP connection to a port on the sandbox's loopback address."""
        with inside(self.namespace):
            return socket.create_connection(("127.0.0.1", port))

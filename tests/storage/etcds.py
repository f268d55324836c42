"""Real etcds on free loopback ports."""

import os
import shutil
import socket
import subprocess
from base64 import b64encode
from contextlib import ExitStack, contextmanager

import pytest

from pwe3app.lab.machine.etcd import Etcd, etcd_obstacle
from pwe3app.launch import LOOPBACK
from pwe3app.storage.etcd.address import read_address
from pwe3app.storage.etcd.client import Client
from pwe3app.storage.etcd.election import Election, Member
from pwe3app.storage.etcd.store import EtcdStore
from tests.support import free_ports


def need_etcd():
    if reason := etcd_obstacle():
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI must run the tests on etcd, but {reason}", pytrace=False)
        pytest.skip(reason)


@contextmanager
def an_etcd(folder, options=lambda port: (), start=True):
    """``options`` is given the port for clients."""
    need_etcd()
    with ExitStack() as processes:

        def spawn(command, log):
            with log.open("ab") as output:
                process = subprocess.Popen(command, stdout=output, stderr=output)
            processes.enter_context(process)
            processes.callback(process.kill)
            return process

        def connect(port):
            return socket.create_connection((LOOPBACK, port))

        ports = free_ports(2)
        etcd = Etcd(folder, [tuple(ports)], spawn, connect, options(ports[0]))
        etcd.start() if start else etcd.launch(0)
        yield etcd


def kill(etcd):
    etcd.processes[0].kill()
    etcd.processes[0].wait()


def back_up(etcd, folder):
    kill(etcd)
    shutil.copytree(etcd.data_of(0), folder)
    etcd.start()
    return folder


def lose_data(etcd, backup=None):
    """It stays stopped, with the data of the backup or with none."""
    kill(etcd)
    shutil.rmtree(etcd.data_of(0))
    if backup:
        shutil.copytree(backup, etcd.data_of(0))


def with_a_user(etcd, folder, prefix="pwe3"):
    """One that has the rights which the manual asks for. Returns its settings."""
    admin = client_of(etcd.url(prefix))
    keys = {"key": _text(f"/{prefix}/"), "range_end": _text(f"/{prefix}0")}
    for path, body in [
        ("role/add", {"name": "pwe3"}),
        ("role/grant", {"name": "pwe3", "perm": {"permType": "READWRITE", **keys}}),
        *(("user/add", {"name": name, "password": "sesame"}) for name in ("root", "pwe3")),
        *(("user/grant", {"user": name, "role": name}) for name in ("root", "pwe3")),
        ("enable", {}),
    ]:
        admin.call(f"auth/{path}", body, timeout=10)
    (folder / "password").write_text("sesame")
    return {"etcd_user": "pwe3", "etcd_password_file": str(folder / "password")}


def _text(key):
    return b64encode(key.encode()).decode()


def client_of(url, **settings):
    return Client(read_address(url, settings))


def leading(client, network):
    """A store that may write, once any other has been deposed."""
    election, store = Election(client), EtcdStore(client)
    if earlier := election.look().leader:
        election.leave(earlier.lease)
    store.term = election.campaign(election.join(Member("test"), 600).lease, election.look())
    store.load(network)
    return store

"""Real etcds on free loopback ports."""

import os
import socket
import subprocess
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

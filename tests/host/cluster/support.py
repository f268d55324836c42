"""Several controllers on real switches, and ways to come between them and etcd."""

import re
import socket
import threading
from contextlib import suppress

from pwe3app.lab.errors import wait_for
from pwe3app.lab.machine.sandbox import inside
from tests.host.support import call


def leader_of(lab, but=None):
    """Once it has all its switches."""

    def has_taken_over(each):
        if each is but or not each.is_running:
            return False
        if each.request("GET", "cluster").body["role"] != "leader":
            return False
        switches = each.request("GET", "topology").body.get("switches", [{}])
        return all(switch.get("connected") for switch in switches)

    return wait_for(lambda: next(filter(has_taken_over, lab.controllers), None), "a leader", 60)


def standby_of(lab):
    leader = leader_of(lab)
    return next(each for each in lab.controllers if each is not leader and each.is_running)


def wait_for_members(lab):
    """Until each is there, and has all the switches."""

    def are_all_there():
        members = call(lab, "GET", "cluster", expect=200)["members"]
        full = [each for each in members if each["switches"] == len(lab.network.switches)]
        return len(full) == len(lab.controllers)

    wait_for(are_all_there, "all controllers to be members", 60)


def service_rule_ages(lab):
    """A rule that is written again starts at 0, even if it is the same."""
    dumps = "".join(lab.ofctl("dump-flows", switch) for switch in lab.network.switches)
    found = re.findall(r"cookie=(\w+), duration=([\d.]+)s", dumps)
    return [float(age) for cookie, age in found if cookie != "0x5033000000000000"]


class Wires:
    """One controller's own way to etcd. While they are cut, what is sent waits, and comes late."""

    def __init__(self, lab):
        self.whole = threading.Event()
        self.whole.set()
        self._sandbox, self._listeners = lab.sandbox, []
        for port, _ in lab.etcd.ports:
            with inside(lab.sandbox.namespace):
                self._listeners.append(listener := socket.create_server(("127.0.0.1", 0)))
            threading.Thread(target=self._accept, args=[listener, port], daemon=True).start()
        endpoints = ("{}:{}".format(*each.getsockname()) for each in self._listeners)
        self.url = f"etcd://{','.join(endpoints)}/pwe3"

    def close(self):
        self.whole.set()
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()

    def _accept(self, listener, port):
        with suppress(OSError):
            while True:
                near, _ = listener.accept()
                threading.Thread(target=self._serve, args=[near, port], daemon=True).start()

    def _serve(self, near, port):
        with near, suppress(OSError), self._sandbox.connect(port) as far:
            answers = threading.Thread(target=self._copy, args=[far, near], daemon=True)
            answers.start()
            self._copy(near, far)
            answers.join()

    def _copy(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            while (data := source.recv(1 << 16)) and self.whole.wait():
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

"""Three controllers and three members of etcd are killed, frozen and cut off, in seeded orders.

PWE3_CHAOS_SEEDS=N runs N seeds instead of one.
"""

import os
import random
import signal
import threading
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from http.client import HTTPException
from itertools import count

import pytest

from pwe3app.forwarding.rules import cookie_of
from pwe3app.lab.errors import LabError, wait_for
from pwe3app.lab.machine.sandbox import inside
from pwe3app.storage.copying import read_state
from tests.control.networks import on_vlan, three_ways
from tests.host.cluster.support import Wires, leader_of, wait_for_members
from tests.host.support import carries, put, streaming
from tests.storage.etcds import need_etcd

HARMS = ["kill", "freeze", "cut off", "kill etcd", "freeze etcd"]


class Clients:
    """Each has VLANs of its own, so its requests have an order. A batch is two services.

    ``possible`` has what each pair may be: the description of its last change, or None if absent.
    """

    def __init__(self, lab, seed):
        self.possible = defaultdict(lambda: {None})
        self.acknowledged = 0
        self.surprises = []
        self._lab, self._seed, self._stop = lab, seed, threading.Event()

    @contextmanager
    def asking(self):
        threads = [threading.Thread(target=self._keep_asking, args=[n]) for n in range(3)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            for thread in threads:
                thread.join()

    def _keep_asking(self, client):
        rng, pairs = random.Random(f"{self._seed} {client}"), count(100 + 1000 * client, 2)
        mine = [next(pairs) for _ in range(3)]
        for turn in count():
            if self._stop.wait(0.1):
                return
            pair = rng.choice(mine)
            if not self._change(rng, pair, rng.choice([None, f"turn {turn}", f"turn {turn}"])):
                mine[mine.index(pair)] = next(pairs)  # It may yet be carried out, at any time.

    def _change(self, rng, pair, description):
        """False if the outcome is in doubt."""
        fields = {"description": description, "tags": {"pair": str(pair)}}
        fields["protect"] = rng.choice(["none", "link"])
        services = [{"name": f"s{vlan}", **on_vlan(vlan, **fields)} for vlan in (pair, pair + 1)]
        request = ("POST", "services?replace=true", {"services": services})
        if description is None:
            request = ("DELETE", f"services?tag=pair={pair}")
        status, body = None, None
        with suppress(LabError, HTTPException):
            asked = rng.choice([each for each in self._lab.controllers if each.is_running])
            status, body = asked.request(*request)
        if status in (200, 201, 202):
            self.possible[pair] = {description}
            self.acknowledged += 1
        elif status not in (None, 503):
            self.surprises.append(body)
        elif status is None or "may or may not" in body["detail"]:
            self.possible[pair].add(description)
            return False
        return True


@contextmanager
def harmed(lab, harm, wires, rng):
    """Gives the controller that must lose the lead, if any."""
    if harm.endswith("etcd"):
        victim, process = None, lab.etcd.processes[member := rng.randrange(3)]
    else:
        victim = leader_of(lab)
        process = victim.process
    if harm == "cut off":
        # It can look for its successor only among those that it has heard of.
        wait_for(lambda: len(victim.request("GET", "cluster").body["members"]) == 3, "its view")
        wires[victim].whole.clear()
    else:
        process.send_signal(signal.SIGKILL if harm.startswith("kill") else signal.SIGSTOP)
    try:
        yield victim
    finally:
        if harm == "cut off":
            wires[victim].whole.set()
        elif harm.startswith("freeze"):
            process.send_signal(signal.SIGCONT)
        else:
            process.wait()
            victim.start() if victim else lab.etcd.launch(member)
    if victim is None:
        wait_for(lambda: lab.etcd.is_healthy(member), "the member of etcd to be back", 60)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PWE3_CHAOS_SEEDS", 1))))
def test_every_answered_request_is_in_the_store_and_on_the_switches(open_lab, request, seed):
    need_etcd()
    lab = open_lab(three_ways(), controllers=3, etcd_members=3, start_controller=False)
    rng, clients, wires = random.Random(seed), Clients(lab, seed), {}
    for each in lab.controllers:
        wires[each] = Wires(lab)
        request.addfinalizer(wires[each].close)
        request.addfinalizer(lambda each=each: print(f"{each.name}:\n{each.log()[-6000:]}"))
        each.state = wires[each].url
        each.launch()
    for each in lab.controllers:
        each.wait_until_listening()
    leader_of(lab)
    put(lab, "steady", on_vlan(1, protect="link"))

    with ExitStack() as load:
        streams = load.enter_context(streaming(lab, [1], pause=0.01))
        load.enter_context(clients.asking())
        for harm in rng.sample(HARMS, len(HARMS)):
            wait_for_members(lab)
            with harmed(lab, harm, wires, rng) as victim:
                leader_of(lab, but=victim)
                enough = clients.acknowledged + 8
                wait_for(lambda n=enough: clients.acknowledged > n, f"answers after {harm}", 60)
                if harm == "cut off":  # It hears of no successor, and still finds it.
                    drain = partial(victim.request, "PUT", "drains/far-b")
                    wait_for(lambda ask=drain: ask().status == 200, "a change through it")

    assert (len(streams.lost), streams.strays, clients.surprises) == (0, [], [])
    wait_for_members(lab)
    leader_of(lab)
    with inside(lab.sandbox.namespace):
        stored = read_state(lab.etcd.url(), {}).services
    for pair, possible in clients.possible.items():
        records = [stored.get(f"s{vlan}") for vlan in (pair, pair + 1)]
        (description,) = {record and record.spec.description for record in records}
        assert description in possible, pair
    assert lab.services().keys() == stored.keys()

    def cookies():
        dumps = (lab.ofctl("dump-flows", switch) for switch in lab.network.switches)
        return {word[7:-1] for dump in dumps for word in dump.split() if word.startswith("cookie=")}

    wanted = {"0x5033000000000000", *(f"{cookie_of(name):#x}" for name in stored)}
    wait_for(lambda: cookies() == wanted, "the switches to have those services and no other")
    for record in stored.values():
        wait_for(lambda vlan=record.spec.a.vlan: carries(lab, vlan), "each to carry frames")
    assert not any("Traceback" in each.log() for each in lab.controllers)

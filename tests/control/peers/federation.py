"""Several controllers in the simulator, each with its own file and store, on one set of cables.

All that they say to each other goes through its JSON form. With ``mishaps``, that share of the
calls is lost on the way there or back, comes twice, or comes late.
"""

import random
from dataclasses import replace
from functools import partial
from heapq import heappop, heappush
from itertools import count

from pwe3app.control.errors import Refused
from pwe3app.control.stepping.commands import PeerFailed
from pwe3app.forwarding.lane import Lane
from pwe3app.model.files.splitting import split_by_domain
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.peer import Peer
from pwe3app.model.peering.calls import call_for
from pwe3app.model.reader import load_network
from tests.control.world import World, WorldWithStandby
from tests.forwarding.end_reference import owed, own_frame


class Domain(World):
    def __init__(self, federation, source, **options):
        self.federation = federation
        super().__init__(source, connect=False, **options)

    now = property(lambda self: self.federation.now, lambda *_: None)

    def build(self, network):
        super().build(network)
        for name in network.outside:
            del self.boxes[name]
        for spec in self.federation.network.services.values():
            for switch, port in map(self.federation.place_of, spec.ends):
                if switch in self.boxes:
                    self.boxes[switch].ports[port] = True

    def ask_peer(self, command):
        self.federation.dial(self, command)

    def run(self, seconds=0.0, until=lambda: False):
        self.federation.run(seconds, until)

    def receive(self, switch, port, frame, hops_left=64):
        home = self.federation.home_of(switch)
        return World.receive(home, switch, port, frame, hops_left)


class DomainWithStandby(Domain, WorldWithStandby):
    pass


class Federation:
    def __init__(self, source, seed=0, kind=Domain, durations=False, amend=lambda files: None):
        """``amend`` may change the domains' files, as mappings, before they are read."""
        self.rng, self.now = random.Random(seed), 1000.0
        self.network = load_network(source)
        self.mishaps = 0
        self.cut_off = set()
        """Domains whose controllers can neither call nor be called."""
        self.tamper = lambda domain, question, text: text
        """What becomes of each answer of a domain."""
        self.calls, self.answers = [], []
        self._post, self._serials = [], count()
        self.after_each_step = lambda: None

        def peer(_, other):
            return Peer((f"https://{other}.example",), f"{other}.token")

        parts = split_by_domain(self.network, peer)
        self.asked = {name: part.services for name, part in parts.items()}
        """The file's services, which are left for a test to create."""
        self.files = {k: network_to_mapping(replace(x, services={})) for k, x in parts.items()}
        for name, part in parts.items():
            edges = (x.end_opposite(host).node for host in part.hosts for x in part.links_at[host])
            spare = [f"{switch}:20" for switch in edges]
            for each in self.files[name]["peers"].values():
                each["ends"] = [*each.get("ends", ()), *spare]
        amend(self.files)
        self.domains = {
            name: kind(self, file, seed=self.rng.random(), durations=durations)
            for name, file in self.files.items()
        }
        for domain in self:
            for name in domain.boxes:
                domain.connect(name)
        self.settle()

    def __getitem__(self, name):
        return self.domains[name]

    def __iter__(self):
        return iter(self.domains.values())

    def home_of(self, switch):
        return self[self.network.switches[switch].domain]

    def set_link(self, name, is_up):
        for domain in self:
            if name in domain.network.links:
                domain.set_link(name, is_up)

    def reload(self, name):
        self[name].call(self[name].core.reload(load_network(self.files[name])))

    def link_in_file(self, domain, name):
        return next(x for x in self.files[domain]["links"] if x.get("name") == name)

    def place_of(self, end):
        return World.place_of(self, end)[:2]

    def carries(self, spec):
        for source, destination in spec.ends, spec.ends[::-1]:
            frame = own_frame(source.selection)
            expected = owed(Lane((), True, source.selection, destination.selection), frame)
            start, end = self.place_of(source), self.place_of(destination)
            if self.home_of(start[0]).receive(*start, frame) != [(*end, expected)]:
                return False
        return True

    def works(self, name, domain="west"):
        return self.carries(self[domain].core.services[name].spec)

    def segments(self):
        """By domain, the names of the whole services for which it holds segments."""
        held = {
            k: [x.spec.service for x in v.core.services.segments] for k, v in self.domains.items()
        }
        return {name: sorted(each) for name, each in held.items() if each}

    # Calls

    def dial(self, caller, command):
        callee, name = self[command.domain], caller.network.domain
        call = call_for(command.question)
        text = command.question and command.question.model_dump_json(exclude_defaults=True)
        self.calls.append((name, command.domain, command.question))

        def fail(cause):
            if not command.reply.done:
                command.reply.fail(PeerFailed(cause))

        def arrive():
            if self.cut_off.isdisjoint((name, command.domain)):
                question = text and type(command.question).model_validate_json(text)
                core = callee.core
                answer = core.submit(core.answer(name, question))
                answer.when_done(partial(send_back, answer))

        def send_back(answer):
            try:
                said = answer.result().model_dump_json(exclude_defaults=True)
            except Refused as error:
                return self._send(partial(fail, str(error)))
            self.answers.append((command.domain, said))
            said = self.tamper(command.domain, command.question, said)
            return said and self._send(partial(come_back, said))

        def come_back(said):
            if self.cut_off.isdisjoint((name, command.domain)) and not command.reply.done:
                try:
                    command.reply.resolve(call.read(said.encode()))
                except ValueError as error:
                    fail(str(error))

        self._send(arrive)
        self._later(command.seconds, partial(fail, "no answer in time"))

    def _send(self, deliver):
        delays = [self.rng.choice((0.001, 0.004, 0.02))]
        if self.rng.random() < self.mishaps:
            late = self.rng.choice((0.5, 0.5, 3, 3, 8, 50))
            delays = self.rng.choice(([], [late], [*delays, late]))
        for delay in delays:
            self._later(delay, deliver)

    def _later(self, seconds, work):
        heappush(self._post, (self.now + seconds, next(self._serials), work))

    # Time

    @property
    def last_due(self):
        return max(at for at, *_ in self._post)

    def step(self):
        if self._post and self._post[0][0] <= self.now:
            heappop(self._post)[2]()
        elif not any(each.step() for each in self.rng.sample([*self], len(self.domains))):
            return False
        self.after_each_step()
        return True

    def run(self, seconds=0.0, until=lambda: False):
        deadline = self.now + seconds
        for _ in range(2_000_000):
            if until():
                return
            if not self.step():
                due = min([x.next_due for x in self] + [at for at, *_ in self._post[:1]])
                self.now = min(due, deadline)
                if due > deadline:
                    return
        raise AssertionError("the controllers never come to rest")

    def settle(self):
        self.run(3)

"""The core in a simulated network: switches that run rules on bytes, cables, a disk and a clock.

Commands wait in queues until the world gets round to them, in an order drawn from a seed. With
``durations``, each also takes a time that is drawn from it.
"""

import random
from collections import deque
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from pwe3app.control.controller import Controller
from pwe3app.control.errors import StoreError
from pwe3app.control.stepping import commands
from pwe3app.control.stepping.commands import Counters, Disconnected, SwitchFacts
from pwe3app.control.stepping.scheduler import Priority
from pwe3app.control.store import Stored
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import CONTROLLER, Port
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from pwe3app.model.underlay import TunnelPort, is_tunnel, real_port, tunnel_port, with_key
from pwe3app.storage.etcd import rows
from pwe3app.storage.records import RecordReader
from pwe3app.storage.sqlite_store import SqliteStore
from tests.control.box import Box
from tests.forwarding.end_reference import owed, own_frame
from tests.forwarding.pipeline import frame_of, try_out

MAX_METERS = 64
SECONDS = {
    commands.Compute: (0.001, 0.002, 0.02, 0.3),
    commands.Save: (0.002, 0.005, 0.05, 0.8),
    None: (0.0002, 0.001, 0.001, 0.005, 0.005, 0.06),
}
"""What a search, a save, and the answer of a switch may take."""


class World:
    def __init__(self, source, seed=0, connect=True, durations=False):
        self.rng = random.Random(seed)
        self.network = load_network(source)
        self.now = 1000.0
        self.store = SqliteStore(None)
        self.durations = durations
        self.done_at = {}
        self.disk_is_full = False
        self.store_stalls_until = 0
        self.filters = {}
        """For a switch and port, what becomes of each frame that is sent there."""
        self.visited = deque(maxlen=100)
        self.searches = 0
        self.boxes = {}
        self.cables = {}
        self.addresses = {}
        """Of each member's tunnel port, with its underlay."""
        self.lossy = set()
        self.writes = []
        self.log = []
        self.lines = []
        self.delivered = []
        self.after_each_step = lambda: None
        self.build(self.network)
        self.start()
        if connect:
            for name in self.boxes:
                self.connect(name)
            self.settle()

    def build(self, network):
        for name, switch in network.switches.items():
            if name in network.underlays:
                continue
            ports = [link.end_at(name).port for link in network.links_at[name]]
            self.boxes.setdefault(name, Box(switch.dpid, [])).ports.update(
                dict.fromkeys(ports, True)
            )
        for link in filter(network.joins_switches, network.links.values()):
            if link.underlay is None:
                self.cables.update({link.ends[0]: link.ends[1], link.ends[1]: link.ends[0]})
        for spoke in network.spokes.values():
            underlay = network.underlays[spoke.underlay]
            self.addresses[spoke.ends[0]] = underlay.name, underlay.members[spoke.ends[0].node]

    # The controller

    def start(self):
        self.jobs = []
        self.core = Controller(
            self.network, self.store.load(self.network), self.now, partial(self.rng.getrandbits, 64)
        )

    def crash(self):
        """Whatever was on its way to the disk or a switch may or may not get there."""
        for job in self.jobs:
            if isinstance(job, commands.Save) and self.rng.random() < 0.5:
                self._do_job(job)
        for box in self.boxes.values():
            self._hang_up(box)
        self.start()

    def restart(self):
        self.crash()
        for name in self.boxes:
            self.connect(name)
        self.settle()

    # Events

    def connect(self, name):
        box = self.boxes[name]
        if not box.is_connected and not box.is_dead:
            box.is_connected = True
            facts = SwitchFacts(
                dict(box.ports), MAX_METERS, box.description, has_groups=box.has_groups
            )
            self.core.switch_connected(box.dpid, facts, self.now)

    def disconnect(self, name):
        box = self.boxes[name]
        self._hang_up(box)
        self.core.switch_disconnected(box.dpid, self.now)

    def _hang_up(self, box):
        box.is_connected = False
        while box.inbox:
            command = box.inbox.popleft()
            if isinstance(command, commands.Write) and self.rng.random() < 0.5:
                box.write(command.changes)
            if not isinstance(command, commands.Inject):
                command.reply.fail(Disconnected())

    def kill(self, name):
        """Its neighbours' ports stay up, and it comes back with an empty table."""
        self.disconnect(name)
        self.boxes[name].is_dead = True
        self.boxes[name].table.clear()
        self.boxes[name].learnt.clear()

    def revive(self, name):
        self.boxes[name].is_dead = False
        self.connect(name)

    def set_link(self, name, is_up):
        for node, port in self.network.links[name].ends:
            if box := self.boxes.get(node):
                box.ports[port] = is_up
                if box.is_connected:
                    self.core.port_changed(Port(box.dpid, port), is_up, self.now)

    # Time

    def step(self):
        """Do one thing. False if there is nothing to do before time moves on."""
        due = self.core.scheduler.next_due
        choices = [work for at, work in self._outside_work() if at <= self.now]
        choices += [self._run_core] * (due is not None and due <= self.now) * 2
        if choices:
            self.rng.choice(choices)()
            self.after_each_step()
        return bool(choices)

    def run(self, seconds=0.0, until=lambda: False):
        deadline = self.now + seconds
        for _ in range(400_000):
            if until():
                return
            if not self.step():
                self.now = min(due := self.next_due, deadline)
                if due > deadline:
                    return
        raise AssertionError("the controller never comes to rest")

    @property
    def next_due(self):
        return min([self.core.scheduler.next_due, *(at for at, _ in self._outside_work())])

    def settle(self):
        self.run(3)

    def call(self, request):
        answer = self.core.submit(request)
        self.run(60, until=lambda: answer.done)
        return answer.result()

    def _outside_work(self):
        """What the switches, the searches and the store can do next, and from when."""
        for box in self.boxes.values():
            if box.inbox:
                at = max(self.done_at.get(id(box.inbox[0]), 0), box.hangs_until)
                yield at, partial(self._serve, box)
        for job in self.jobs:
            stalls_until = self.store_stalls_until * isinstance(job, commands.Save)
            yield max(self.done_at.get(id(job), 0), stalls_until), partial(self._finish, job)

    def _run_core(self):
        by_dpid = {box.dpid: box for box in self.boxes.values()}
        for command in self.core.step(self.now):
            self.searches += isinstance(command, commands.Compute)
            if self.durations:
                seconds = self.rng.choice(SECONDS.get(type(command), SECONDS[None]))
                self.done_at[id(command)] = self.now + seconds
            if isinstance(command, commands.Log | commands.Measure):
                self.log.append(command)
                self.lines += [f"{self.now:.3f} {command.text}"] if hasattr(command, "text") else []
            elif isinstance(command, commands.Bug):
                self.on_bug(command.error)
            elif isinstance(command, commands.Compute | commands.Save):
                self.jobs.append(command)
            elif isinstance(command, commands.Ask):
                self.ask_peer(command)
            elif by_dpid[command.dpid].is_connected:
                by_dpid[command.dpid].inbox.append(command)
            elif not isinstance(command, commands.Inject):
                command.reply.fail(Disconnected())

    def on_bug(self, error):
        raise error

    def _finish(self, job):
        self.jobs = [each for each in self.jobs if each is not job]
        try:
            job.reply.resolve(self._do_job(job))
        except Exception as error:
            job.reply.fail(error)

    def _do_job(self, job):
        if isinstance(job, commands.Compute):
            return job.job(lambda: None)
        if self.disk_is_full:
            return job.reply.fail(StoreError("database or disk is full"))
        return self.store.save(job.changes)

    def _serve(self, box):
        name = next(name for name, each in self.boxes.items() if each is box)
        match command := box.inbox.popleft():
            case commands.Write(_, changes):
                self.writes += [(name, change) for change in changes]
                command.reply.resolve(box.write(changes))
            case commands.Read(_, all_apps, only_if_changed):
                listed = box.table.values()
                command.reply.resolve(list(listed) if all_apps else box.read(only_if_changed))
            case commands.Count():
                command.reply.resolve({key: box.counters.get(key, Counters()) for key in box.table})
            case commands.CountPorts():
                command.reply.resolve(dict(box.port_counters))
            case commands.ReadAddresses(_, lan):
                command.reply.resolve(box.addresses(lan))
            case commands.CountAddresses(_, lan):
                command.reply.resolve(len(box.addresses(lan)))
            case commands.Forget(_, lan, addresses):
                command.reply.resolve(box.forget(lan, addresses))
            case commands.Inject(_, frames):
                for port, data, as_received, actions, in_port in frames:
                    if as_received or port != CONTROLLER:
                        travel = self.receive if as_received else self._transmit
                        self.delivered += travel(name, port, data)
                    elif box.answers_trials and (data := try_out(actions, data, box.make)):
                        self._report(box, in_port, data)

    def _report(self, box, port, frame):
        if box.may_report(self.now):
            self.core.frame_received(Port(box.dpid, with_key(port, 0)), frame, self.now)

    # Frames

    def receive(self, switch, port, frame, hops_left=64):
        """Where a frame that comes in at this port leaves the network, and how it looks then."""
        box = self.boxes[switch]
        assert hops_left, "a frame goes round in circles"
        if box.is_dead:
            return []
        self.visited.append(switch)
        left = []
        for out_port, data in box.forward(port, frame):
            if out_port != CONTROLLER:
                left += self._transmit(switch, out_port, data, hops_left - 1)
            elif box.is_connected:
                self._report(box, port, data)
        return left

    def _transmit(self, switch, port, frame, hops_left=64):
        """A tunnel has the faults of its switch's port, and those of its port with the key 0."""
        if not self.boxes[switch].ports.get(real_port(port)):
            return []
        for place in {(switch, real_port(port)), (switch, with_key(port, 0))}:
            if place in self.lossy or (frame := self.filters.get(place, bytes)(frame)) is None:
                return []
        if is_tunnel(port) and (own := self.addresses.get((switch, real_port(port)))):
            _, remote, key = tunnel_port(port)
            for (member, number), address in self.addresses.items():
                if address == (own[0], remote):
                    arrival, is_up = (
                        TunnelPort(number, own[1], key),
                        self.boxes[member].ports[number],
                    )
                    return self.receive(member, arrival.number, frame, hops_left) if is_up else []
        if far := self.cables.get((switch, port)):
            return self.receive(*far, frame, hops_left)
        return [(switch, port, frame)]

    def place_of(self, end):
        """The switch, port and VLAN of a service's end."""
        if end.at in self.network.hosts:
            return (*self.network.links_at[end.at][0].end_opposite(end.at), end.vlan)
        switch, port = end.at.split(":")
        return switch, with_key(end.selection.on_port(int(port)), end.selection.key), end.vlan

    def reached_from(self, place):
        switch, port, vlan = place
        left = self.receive(switch, port, frame_of(0x0800, *filter(None, [vlan])))
        return [
            (switch, port, int.from_bytes(frame[14:16]) if frame[12] == 0x81 else None)
            for switch, port, frame in left
        ]

    def carries(self, spec):
        """Whether a frame to an unknown address gets from each end to each other one alone."""
        return all(sorted(left) == sorted(due) for left, due in self.deliveries(spec))

    def deliveries(self, spec):
        """For each end, where its frame leaves and where it should."""
        for source in spec.ends:
            frame, others = own_frame(source.selection), (x for x in spec.ends if x != source)
            lanes = ((x, Lane((), True, source.selection, x.selection)) for x in others)
            due = [(*self.place_of(end)[:2], owed(lane, frame)) for end, lane in lanes]
            yield self.receive(*self.place_of(source)[:2], frame), due

    # Shorthand for tests

    def put(self, name, **fields):
        return self.call(self.core.requests.put(name, ServiceSpec(**fields)))

    @contextmanager
    def bulk_work(self):
        """A large request is under way, and always has more rules to come."""
        scheduler = self.core.scheduler
        tasks = [scheduler.start(scheduler.sleep(60), Priority.BULK) for _ in range(20)]
        yield
        for task in tasks:
            scheduler.stop(task)

    def works(self, name):
        return self.carries(self.core.services[name].spec)

    def status(self, name):
        return self.core.upkeep.status(self.core.services[name])

    def via(self, name, role="active"):
        circuits = self.core.transports.over_real_links(self.core.services[name].in_use)
        steps = [x.route.forward.steps for x in circuits[role == "backup" :][:1]]
        return [step.node for step in steps[0] if step.function] if steps else None

    def tables(self):
        return {name: dict(box.table) for name, box in self.boxes.items()}


class WorldWithStandby(World):
    """A crash is a takeover. The standby hears of the saves in bunches, in etcd's form."""

    standby = None

    def start(self):
        if self.standby is None:
            super().start()
        else:
            self.catch_up()
            self.jobs, self.core = [], self.standby
            self.core.lead(self.now)
        self.unheard = []
        bits = partial(self.rng.getrandbits, 64)
        self.standby = Controller(self.network, Stored(), self.now, bits, leads=False)
        self.standby.follow(self.store.load(self.network))

    def catch_up(self):
        found, self.unheard = rows.merged(self.unheard, is_whole=False), []
        network = rows.network_in(found)
        stored = rows.stored_in(found, RecordReader(network or self.standby.topology.network))
        self.standby.follow(replace(stored, network=network))
        assert self.standby.step(self.now) == []

    def _do_job(self, job):
        answer = super()._do_job(job)
        if isinstance(job, commands.Save) and not self.disk_is_full:
            self.unheard.append(rows.pack(rows.rows_of(job.changes)))
            if self.rng.random() < 0.5:
                self.catch_up()
        return answer

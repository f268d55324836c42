"""Where the switches are turning a circuit's frames aside, by what they say of their ports."""

from collections.abc import Iterator

from pwe3app.control.services import detour_flaws
from pwe3app.control.services.service import LiveCircuit
from pwe3app.control.switches.topology import Topology
from pwe3app.forwarding.detours import Detour
from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.rules import Port


def detours_in_use(topology: Topology, live: LiveCircuit) -> list[Detour]:
    """Those into which the switches are turning frames."""
    ways = live.circuit.ways if topology.fault_among(live.ports) else []
    return [each for way in ways for each in _turns(topology, live, *way, sure=True) if each]


def lane_in_use(topology: Topology, live: LiveCircuit, lane: Lane) -> Lane:
    """That one, or that of the first detour into which its frames are turned."""
    detours = live.circuit.detours_of(lane)
    return next((x.lane for x in detours_in_use(topology, live) if x in detours), lane)


def go_round(topology: Topology, live: LiveCircuit, *, sure: bool) -> bool:
    """Whether detours take the frames round every fault on the circuit's ports, and there is one.

    Without ``sure``, a port counts as down when the one at the other end of its link is.
    """
    turns = [each for way in live.circuit.ways for each in _turns(topology, live, *way, sure=sure)]
    return bool(turns) and None not in turns


def was_ready_for_the_cut(topology: Topology, live: LiveCircuit) -> bool:
    """Whether it was fully protected when last judged, and just one link of its path is cut.

    Far quicker than ``go_round``, but that judgement may be old. So it only decides what can wait.
    """
    flaws, uncovered, _ = live.coverage[1]
    if not flaws or uncovered:
        return False
    faulty = topology.faulty_link_ports
    cut = faulty.keys() & live.all_ports
    return len(cut) == 2 and faulty[port := cut.pop()] and port in live.ports


def _turns(
    topology: Topology, live: LiveCircuit, lane: Lane, detours: tuple[Detour, ...], *, sure: bool
) -> Iterator[Detour | None]:
    """The detours that a frame takes, one after another. None where it is lost."""
    forks, index, taken = {each.forks: each for each in detours}, 0, lane
    if topology.fault_at(Port(lane.hops[0].dpid, lane.hops[0].in_port)):
        yield None
        return
    while index < len(lane.hops):
        port = Port(lane.hops[index].dpid, lane.hops[index].out_port)
        if topology.fault_at(port):
            detour, far = forks.get(index), lane.hops[min(index + 1, len(lane.hops) - 1)]
            can_tell = sure and port.dpid in topology.facts
            ends = [port] if can_tell else [port, Port(far.dpid, far.in_port)]
            has_turned = any(map(topology.is_dead, ends)) or _is_closed(topology, port)
            if detour is None or not has_turned or detour_flaws.fault_on(topology, live, detour):
                yield None
                return
            yield detour
            index, taken = len(lane.hops) - len(detour.lane.hops) + detour.rejoins, detour.lane
        index += 1
    if any(loss.is_total for loss in live.losses_along(taken)):
        yield None


def _is_closed(topology: Topology, port: Port) -> bool:
    """The controller takes a miscabled or silent link's bucket out of its switch's groups."""
    watch = topology.watches.get(port)
    return watch is not None and watch.must_be_closed and port.dpid in topology.ready

"""What a lane that begins or ends at another domain's border, or has a tunnel, must keep to."""

from collections.abc import Iterator

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.wire import wrapping_after
from pwe3app.model.network import Network, Profile
from pwe3app.model.selection import Border
from pwe3app.model.wrapping import Wrapping, wires_of


def wrapping_out(lane: Lane) -> Wrapping:
    """The headers with which its frames leave for the next domain."""
    border = lane.entry.kind.border
    arrival = border.wrapping_in if border else ()
    entry = {"taken_over": lane.entry.kind.hands_off, "tunnelled": lane.entry.kind.is_tunnel}
    return wrapping_after(lane.shape.moves, frames=lane.frames, arrival=arrival, **entry)


def breaches(network: Network, lane: Lane) -> Iterator[tuple[int, str]]:
    """Each hop whose function is of no use on this lane, and why."""
    way_in, way_out = lane.entry.kind.border, lane.exit.kind.border
    if network.underlays or lane.entry.kind.is_tunnel or lane.exit.kind.is_tunnel:
        yield from _for_want_of_a_header(network, lane)
    if not (way_in or way_out):
        return
    templates, last = lane.templates, len(lane.hops) - 1
    for index, hop in enumerate(lane.hops):
        if templates[index].inspects and network.switches[hop.switch].profile is not Profile.OVS:
            yield index, f"switch {hop.switch} cannot check what it uncovers in a peer's frames"
    if lane.exit.kind.hands_off and any(x.stows_tags for x in templates[-1].rewrite.leaving):
        yield last, "the pseudowire arrives with stowed tags, which a hand-off cannot have"
    if way_out and way_out.wrapping_out and way_out.wrapping_out != wrapping_out(lane):
        adapting = (at for at, hop in enumerate(lane.hops) if hop.move.clears_tags)
        pushing = (x.pushed_at for x in templates[-1].rewrite.leaving if x.pushed_at >= 0)
        at = next(adapting, next(pushing, last))
        yield at, f"switch {lane.hops[at].switch} would change the headers agreed for the border"


def _for_want_of_a_header(network: Network, lane: Lane) -> Iterator[tuple[int, str]]:
    """The search takes ``ip`` for a label, which after a tunnel it is not."""
    changes, last = [each.rewrite for each in lane.templates], len(lane.hops) - 1
    for index, (hop, change) in enumerate(zip(lane.hops, changes, strict=True)):
        is_ovs = network.switches[hop.switch].profile is Profile.OVS
        if not is_ovs and (change.opens_pseudowire or change.closes_pseudowire):
            yield index, f"switch {hop.switch} would have to open or close a pseudowire"
    if lane.exit.kind.is_tunnel and changes[-1].leaving:
        yield last, f"switch {lane.hops[-1].switch} cannot take two labels off for a VXLAN end"
    exit = lane.exit
    if isinstance(exit, Border) and len(wires_of(wrapping_out(lane))) < len(exit.stack_out) - 1:
        covering = (at for at, x in enumerate(lane.hops) if x.in_port < 0 and changes[at].pushed)
        yield next(covering, last), "the IP header of a tunnel cannot cross a border under another"

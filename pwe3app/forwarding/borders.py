"""What a lane that begins or ends at another domain's border must keep to."""

from collections.abc import Iterator

from pwe3app.forwarding.lane import Lane
from pwe3app.forwarding.wire import wrapping_after
from pwe3app.model.network import Network, Profile
from pwe3app.model.wrapping import Wrapping


def wrapping_out(lane: Lane) -> Wrapping:
    """The headers with which its frames leave for the next domain."""
    border = lane.entry.kind.border
    arrival = border.wrapping_in if border else ()
    moves, taken_over = lane.shape.moves, bool(lane.entry.layers)
    return wrapping_after(moves, frames=lane.frames, taken_over=taken_over, arrival=arrival)


def breaches(network: Network, lane: Lane) -> Iterator[tuple[int, str]]:
    """Each hop whose function is of no use on this lane, and why."""
    way_in, way_out = lane.entry.kind.border, lane.exit.kind.border
    if not (way_in or way_out):
        return
    templates, last = lane.templates, len(lane.hops) - 1
    for index, hop in enumerate(lane.hops):
        if templates[index].inspects and network.switches[hop.switch].profile is not Profile.OVS:
            yield index, f"switch {hop.switch} cannot check what it uncovers in a peer's frames"
    if lane.exit.layers and any(x.stows_tags for x in templates[-1].rewrite.leaving):
        yield last, "the pseudowire arrives with stowed tags, which a hand-off cannot have"
    if way_out and way_out.wrapping_out and way_out.wrapping_out != wrapping_out(lane):
        adapting = (at for at, hop in enumerate(lane.hops) if hop.move.clears_tags)
        pushing = (x.pushed_at for x in templates[-1].rewrite.leaving if x.pushed_at >= 0)
        at = next(adapting, next(pushing, last))
        yield at, f"switch {lane.hops[at].switch} would change the headers agreed for the border"

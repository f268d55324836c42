"""What a switch's functions ask of it, whatever the rest of the stack is.

Some stacks ask for more, which planning finds out, or else the check of the path.
"""

from pwe3app.forwarding.abilities.ability import Ability
from pwe3app.model.framing import carries_frames
from pwe3app.model.functions import Function, Kind
from pwe3app.model.network import Network, Wire

_TO_PUSH = {Wire.VLAN: Ability.PUSH_TAG, Wire.QINQ: Ability.PUSH_QINQ}


def needed_for(network: Network, function: Function) -> list[Ability]:
    takes, gives = (network.protocols[each] for each in (function.takes, function.gives))
    inner, _ = function.protocols
    is_client = inner in ("ethernet", "ip") or any(
        inner in host.protocols for host in network.hosts.values()
    )
    is_pseudowire = is_client and carries_frames(inner)
    pop = [Ability.POP_TAG]
    if takes is Wire.MPLS:
        pop = [Ability.CLOSE_PSEUDOWIRE if is_pseudowire else Ability.POP_LABEL]
    push = [Ability.OPEN_PSEUDOWIRE, Ability.WRAP_TAGGED] if is_pseudowire else [Ability.PUSH_LABEL]
    if gives is not Wire.MPLS:
        push = [_TO_PUSH[gives]]

    if function.kind is Kind.ENCAP:
        return push
    if function.kind is Kind.DECAP:
        return pop
    if is_client:  # Between switches, a bare client has a tag of ours.
        return [Ability.PUSH_TAG, Ability.SET_TAG, Ability.POP_TAG]
    if takes is not gives:
        return pop + push
    return [Ability.SET_LABEL if takes is Wire.MPLS else Ability.SET_TAG]

"""What takes the peers' place in a dry run: they stay as they are, and agree to all that is new."""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

from pwe3app.control.peers.peers import Peers
from pwe3app.control.services.stitches import Contact
from pwe3app.control.stepping.commands import Ask
from pwe3app.model.framing import carries_frames
from pwe3app.model.peering.advert import Advert
from pwe3app.model.peering.messages import BorderReport, Order, Orders, Report, Reports
from pwe3app.model.segment import BorderEnd
from pwe3app.model.wrapping import usual_wrapping


class StandIn(NamedTuple):
    contact: Contact
    advert: Advert | None
    closed: frozenset[str]
    reports: Mapping[str, Report]


def stand_ins(peers: Peers) -> dict[str, StandIn]:
    return {
        domain: StandIn(
            *(copy(each.contact), each.advert, each.closed),
            {part.id: part.report for part in each.parts.values() if part.report},
        )
        for domain, each in peers.foreign.items()
    }


def put_in_place(peers: Peers, standing_in: Mapping[str, StandIn]) -> None:
    for domain, (contact, advert, closed, reports) in standing_in.items():
        liaison = peers.liaisons[domain]
        liaison.advert, liaison.closed, liaison.contact.silence = advert, closed, contact.trouble
        for part in liaison.parts.values():
            part.report = reports.get(part.id)


def answer(command: Ask, peers: Peers) -> None:
    """A poll for news is never answered, and neither is a peer that is silent."""
    liaison, atlas = peers.liaisons.get(command.domain), peers.atlas
    if not isinstance(command.question, Orders) or liaison is None or atlas is None:
        return
    if liaison.contact.silence:
        return

    def agreeing(order: Order) -> Report:
        if known := liaison.parts[order.id].report:
            return known.model_copy(update={"phase": order.phase, "is_catching": True})
        wires, frames = atlas.network.protocols, carries_frames(order.terms.protocol)
        stacks = (x.leaving.stack[1:] if isinstance(x, BorderEnd) else () for x in order.terms.ends)
        a, z = (
            BorderReport(headers=usual_wrapping([wires[x] for x in layers], frames=frames), sent=())
            for layers in stacks
        )
        return Report(id=order.id, phase=order.phase, state="up", is_catching=True, borders=(a, z))

    command.reply.resolve(Reports(version=1, reports=tuple(map(agreeing, command.question.orders))))

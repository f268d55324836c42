"""Has probe frames cross every border of a stitch, both ways.

They go through the whole of one segment, and must reach the next byte for byte as that one's own
probes begin. Each domain checks its own lanes, so together that is a check from end to end.
"""

from collections.abc import Iterator
from itertools import pairwise

from pwe3app.control.peers.peers import Peers
from pwe3app.control.services.stitches import LiveStitch, Part
from pwe3app.control.stepping import times
from pwe3app.control.stitch import SeamLoss
from pwe3app.model.peering.messages import Probing

_ROUNDS = 3


def expect_probes(peers: Peers, live: LiveStitch) -> float:
    """The next orders have the domains get ready for them. Returns the time."""
    there, back = ([peers.random_bits() >> 12 for _ in range(len(live.parts) + 1)] for _ in "az")
    for index, part in enumerate(live.parts if live.parts[1:] else ()):
        expect, send = (there[index], back[index + 1]), (back[index], there[index + 1])
        part.probing = Probing(expect=expect, send=send)
    return peers.scheduler.now


async def check_seams(
    peers: Peers, live: LiveStitch, ready_since: float | None = None
) -> tuple[SeamLoss, ...] | Part:
    """What is lost in every round, or else a segment that did not take part."""
    losses: tuple[SeamLoss, ...] = ()
    async with live.probing:
        try:
            for _ in range(_ROUNDS if live.parts[1:] else 0):
                # A probe must not be sent once the rule that catches it may be gone.
                while ready_since is None or peers.scheduler.now > ready_since + times.RENDEZVOUS:
                    ready_since = expect_probes(peers, live)
                    if failed := await peers.exchange(live):
                        return failed
                for part in live.parts:
                    if not (part.report and part.report.is_catching):
                        return part  # Its neighbours' probes would go on to the customer.
                for part in live.parts:
                    part.probing = part.probing and part.probing.model_copy(update={"fire": True})
                for _ in range(2):  # One domain may have stopped waiting before the other fired.
                    if failed := await peers.exchange(live):
                        return failed
                    if not (losses := tuple(_losses(live))):
                        return ()
                ready_since = None
        finally:
            for part in live.parts:
                part.probing = None
    return losses


def _losses(live: LiveStitch) -> Iterator[SeamLoss]:
    for one, other in pairwise(live.parts):
        assert one.visit is not None
        assert one.visit.seam is not None
        seam = one.visit.seam.name
        for sender, receiver, side in (one, other, 1), (other, one, 0):
            assert sender.report is not None
            assert receiver.report is not None
            sent, heard = sender.report.borders[side].sent, receiver.report.borders[1 - side].heard
            where = f"from domain {sender.contact.domain} to {receiver.contact.domain}"
            if sent is None:
                reason = f"no probe could be sent {where}, over link {seam}"
                yield SeamLoss(seam=seam, reason=reason, way=1 - side, kinds=(), is_total=True)
            elif lost := [kind for kind in sent if kind not in heard]:
                is_total = len(lost) == len(sent)
                what = "all" if is_total else " and ".join(lost)
                reason = f"{what} frames are lost on link {seam}, {where}"
                yield SeamLoss(
                    seam=seam, reason=reason, way=1 - side, kinds=(*lost,), is_total=is_total
                )

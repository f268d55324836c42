"""Decides which connection stands for a dpid, before Ryu or any other app has heard of it.

Left to itself, Ryu gives a dpid to the newest connection. That is right for a switch that has
reconnected, and wrong for an auxiliary connection or for a second switch with the same dpid.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ryu.controller.handler import DEAD_DISPATCHER
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from pwe3app.openflow.connection import LOG, address_of, hang_up, is_answering
from pwe3app.openflow.listener import Peer

_RECONNECT_SECONDS = 3.0
"""A switch that loses its channel has this long to return, before a rival gets its dpid."""
_MOST_RIVALS = 4


class Admission:
    """A *rival* is a switch whose dpid is in use. It is left waiting in its handshake.

    ``on_admitted`` is given the peer of each connection that is a switch, and ``on_rivals`` a dpid
    whose rivals have changed.
    """

    def __init__(
        self, on_admitted: Callable[[Peer], None], on_rivals: Callable[[int], None]
    ) -> None:
        self._on_admitted = on_admitted
        self._on_rivals = on_rivals
        self._holders: dict[int, Any] = {}
        self._rivals: dict[int, list[Any]] = {}
        self._with_auxiliaries: set[int] = set()

    def take_over_from_ryu(self) -> None:
        parsers = parser._MSG_PARSERS
        parsers[ofp.OFPT_FEATURES_REPLY] = partial(self._parse, parsers[ofp.OFPT_FEATURES_REPLY])

    def rivals_of(self, dpid: int) -> tuple[str, ...]:
        return tuple(map(address_of, self._rivals.get(dpid, ())))

    def closed(self, datapath: Any) -> None:
        if datapath.id in self._holders and self._holders[datapath.id] is datapath:
            del self._holders[datapath.id]
            hub.spawn_after(_RECONNECT_SECONDS, self._ask_rivals_again, datapath.id)
        for dpid in [dpid for dpid, rivals in self._rivals.items() if datapath in rivals]:
            self._drop_rival(dpid, datapath)

    def _parse(self, ryu_parser: Callable[..., Any], datapath: Any, *message: Any) -> Any:
        """Runs in the connection's own green thread. Given no message, Ryu's handshake waits."""
        features = ryu_parser(datapath, *message)
        if datapath.id is not None:  # Another app has asked an admitted switch again.
            return features
        if features.auxiliary_id:
            self._refuse_auxiliary(datapath, features.datapath_id)
            return None
        return features if self._admit(datapath, features.datapath_id) else None

    def _admit(self, datapath: Any, dpid: int) -> bool:
        while (holder := self._holders.get(dpid)) not in (None, datapath):
            if is_answering(holder):
                self._keep_waiting(dpid, datapath, holder)
                return False
            if self._holders.get(dpid) is holder:
                del self._holders[dpid]
                hang_up(holder)
        self._drop_rival(dpid, datapath)
        self._holders[dpid] = datapath
        self._on_admitted(datapath.address)
        return True

    def _keep_waiting(self, dpid: int, datapath: Any, holder: Any) -> None:
        rivals = self._rivals.setdefault(dpid, [])
        if datapath in rivals or datapath.state == DEAD_DISPATCHER:
            return
        if len(rivals) == _MOST_RIVALS:
            hang_up(datapath)
            return
        rivals.append(datapath)
        self._on_admitted(datapath.address)
        LOG.warning(
            "two switches have the dpid %016x: the one at %s stays, and the one at %s gets no "
            "rules until it has a dpid of its own",
            dpid,
            address_of(holder),
            address_of(datapath),
        )
        self._on_rivals(dpid)

    def _drop_rival(self, dpid: int, datapath: Any) -> None:
        if datapath in (rivals := self._rivals.get(dpid, [])):
            rivals.remove(datapath)
            if not rivals:
                del self._rivals[dpid]
            self._on_rivals(dpid)

    def _ask_rivals_again(self, dpid: int) -> None:
        if dpid not in self._holders:
            for rival in list(self._rivals.get(dpid, ())):
                rival.send_msg(parser.OFPFeaturesRequest(rival))

    def _refuse_auxiliary(self, datapath: Any, dpid: int) -> None:
        """Were it kept open, the switch could send it frames that we wait for on the main one."""
        if dpid not in self._with_auxiliaries:
            self._with_auxiliaries.add(dpid)
            LOG.info("switch %016x: auxiliary connections are not used, and are closed", dpid)
        hang_up(datapath)

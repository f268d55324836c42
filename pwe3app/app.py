"""What ``ryu-manager pwe3app.app`` loads. It only wires the parts together."""

import sys
from typing import Any, ClassVar, NoReturn

from ryu.app.wsgi import WSGIApplication
from ryu.base.app_manager import AppManager, RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3

from pwe3app.api.server import serve_api
from pwe3app.api.tokens import BadTokenFile, Grant, read_token_file
from pwe3app.api.watching.receiver import BadWebhook, Receiver
from pwe3app.control.errors import StoreError
from pwe3app.host import logs, other_apps, process
from pwe3app.host.cluster.opening import open_seat
from pwe3app.host.network_file import load_indexed
from pwe3app.host.settings import read_settings
from pwe3app.model.errors import InvalidNetwork
from pwe3app.openflow.connection import LOG


def _refuse_to_start(cause: object) -> NoReturn:
    print(f"pwe3app cannot start: {cause}", file=sys.stderr)
    raise SystemExit(2)


def _grants(file: str) -> dict[str, Grant]:
    grants, warnings = read_token_file(file)
    for warning in warnings:
        LOG.warning("%s", warning)
    return grants


class Pwe3App(RyuApp):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        logs.show_times()
        settings = read_settings(self.CONF)
        if settings.network is None:
            _refuse_to_start("name the network file in PWE3_NETWORK, or as network under [pwe3]")
        if settings.state is None:
            LOG.warning("PWE3_STATE is not set: services made over the API end with this process")
        for warning in other_apps.warnings_about(
            AppManager.get_instance().applications_cls.values(), self.CONF
        ):
            LOG.warning("%s", warning)
        process.tune_for_latency()
        try:
            tokens = {} if settings.token_file is None else _grants(settings.token_file)
            url = settings.webhook_url
            receiver = Receiver(url, settings.webhook_secret) if url else None
            network, warnings = load_indexed(settings.network)
            for problem in warnings:
                LOG.warning("%s", problem)
            api = (self.CONF.wsapi_host, self.CONF.wsapi_port)
            self._seat = open_seat(settings, settings.network, network, *api)
            if cause := process.listening_obstacle(self.CONF):
                _refuse_to_start(cause)
            self._switches = self._seat.runtime.switches
            serve_api(kwargs["wsgi"], self._seat, settings.network, tokens, receiver)
        except (BadTokenFile, BadWebhook, InvalidNetwork, StoreError) as error:
            _refuse_to_start(error)
        self._switches.take_over_from_ryu()
        other_apps.let_ryu_list_our_rules()

    def start(self) -> None:
        super().start()
        process.stop_on_signals()
        hub.spawn(process.keep_collecting, lambda: self._seat.runtime.core.scheduler.is_busy)
        self._seat.start()

    def close(self) -> None:
        self._seat.stop()
        LOG.info("stopped; the switches keep forwarding")
        process.skip_the_last_collection()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _state_changed(self, event: Any) -> None:
        if event.state == MAIN_DISPATCHER:
            self._switches.switch_arrived(event.datapath)
        else:
            self._switches.switch_left(event.datapath)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _port_changed(self, event: Any) -> None:
        message = event.msg
        is_gone = message.reason == ofproto_v1_3.OFPPR_DELETE
        self._switches.port_changed(message.datapath, message.desc, is_gone=is_gone)

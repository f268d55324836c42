"""The latest things that happened to each service."""

from typing import NamedTuple

from pwe3app.control.services.service import Service
from pwe3app.control.stepping.commands import Log, Send
from pwe3app.control.stepping.tasks import Scheduler

HISTORY_LENGTH = 50


class Happening(NamedTuple):
    time: float
    event: str
    reason: str | None


class History:
    def __init__(self, scheduler: Scheduler, send: Send) -> None:
        self._scheduler = scheduler
        self._send = send
        self._happenings: dict[Service, list[Happening]] = {}

    def of(self, service: Service) -> list[Happening]:
        return self._happenings.get(service, [])

    def note(self, service: Service, event: str, reason: str | None = None) -> None:
        happenings = self._happenings.setdefault(service, [])
        happenings.append(Happening(self._scheduler.now, event, reason))
        del happenings[:-HISTORY_LENGTH]
        text = f"service {service.name}: {event}" + (f": {reason}" if reason else "")
        self._send(Log(text, is_warning=event in ("down", "degraded")))

    def forget(self, service: Service) -> None:
        self._happenings.pop(service, None)

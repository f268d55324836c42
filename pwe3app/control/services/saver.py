"""Keeps the store in step with the services."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from pwe3app.control.errors import StoreError
from pwe3app.control.services.service import Intent, Service
from pwe3app.control.stepping.commands import Log, Save, Send
from pwe3app.control.stepping.tasks import Lock, Scheduler
from pwe3app.control.store import Stored

_FEW = 10
_GATHER_SECONDS = 0.1
_RETRY_SECONDS = 2.0


class Saver:
    """Every save takes all changed services along, so the store never gives a label to two.

    A request waits for the store before it acts. A repair does not, so that a slow or full disk
    cannot keep traffic down.
    """

    def __init__(
        self, scheduler: Scheduler, send: Send, on_saved: Callable[[Service], None]
    ) -> None:
        self.failure: str | None = None
        self._scheduler = scheduler
        self._send = send
        self._on_saved = on_saved
        self._changed: dict[str, Service] = {}
        self._lock = Lock()
        self._is_scheduled = False

    def changed(self, service: Service) -> None:
        self._changed[service.name] = service
        if not self._is_scheduled:
            self._is_scheduled = True
            self._scheduler.start(self._catch_up())

    async def save(
        self, intents: Mapping[Service, Intent] | None = None, besides: Stored | None = None
    ) -> None:
        """Store all that changed before now, and these intents. Raises StoreError.

        Once stored, an intent stands for its service until the caller has carried it out.
        """
        intents = intents or {}
        async with self._lock:
            for service, intent in intents.items():
                service.intent = intent
            waiting, self._changed = self._changed, {}
            changed = waiting | {service.name: service for service in intents}
            if not changed and besides is None:
                return
            records = {name: service.record() for name, service in changed.items()}
            for name, service in changed.items():
                service.being_stored = records[name]
            command = Save(replace(besides or Stored(), services=records))
            self._send(command)
            try:
                await command.reply
            except StoreError as error:
                for service in intents:
                    service.intent = None
                for service in waiting.values():
                    if service.name not in self._changed:
                        self.changed(service)
                if self.failure is None:
                    self._send(Log(str(error), is_warning=True))
                self.failure = str(error)
                raise
            else:
                self.failure = None
                for service in changed.values():
                    service.stored = service.being_stored
            finally:
                for service in changed.values():
                    service.being_stored = None
                    self._on_saved(service)

    async def _catch_up(self) -> None:
        await self._scheduler.sleep(_RETRY_SECONDS if self.failure else 0)
        if len(self._changed) > _FEW:  # Writing them out would slow down their repair.
            await self._scheduler.sleep(_GATHER_SECONDS)
            await self._scheduler.after_rush()
        self._is_scheduled = False
        try:
            await self.save()
        except StoreError:
            return  # The services are marked as changed again, which schedules another try.

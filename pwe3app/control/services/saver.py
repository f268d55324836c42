"""Keeps the store in step with the services and the journal."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from pwe3app.control.circuit import Circuit
from pwe3app.control.errors import StoreError
from pwe3app.control.event import Event
from pwe3app.control.journal.journal import Journal
from pwe3app.control.services.service import LiveCircuit, Service
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import Log, Save, Send
from pwe3app.control.stepping.scheduler import Priority, Scheduler, pause
from pwe3app.control.stepping.tasks import Lock, Signal
from pwe3app.control.stitch import Stitch
from pwe3app.control.store import Record, Stored
from pwe3app.model.service import ServiceSpec

_FEW = 10


class Setup(NamedTuple):
    """A service's spec and its circuits in use, before or after a request. No spec, no service."""

    spec: ServiceSpec | None
    in_use: list[LiveCircuit]
    stitch: Stitch | None = None
    """One that it is about to adopt."""


@dataclass(eq=False)
class Saver:
    """Every save takes all changed services along, so the store never gives a label to two.

    A request waits for the store before it acts. A repair does not, so that a slow or full disk
    cannot keep traffic down.
    """

    _scheduler: Scheduler
    _send: Send
    _journal: Journal
    _on_saved: Callable[[Service], None]

    def __post_init__(self) -> None:
        self.failure: str | None = None
        self.unsaved = Signal()
        """Fired when there is more for the store."""
        self._changed: dict[str, Service] = {}
        self._promised: dict[Service, Setup] = {}
        self._stored: dict[str, Record | None] = {}
        self._being_stored: dict[str, Record | None] = {}
        self._lock = Lock()
        self._ended = Signal()
        self._scheduler.keep(self._keep_saving, Priority.REQUEST)

    def changed(self, service: Service) -> None:
        self._changed[service.name] = service
        self.unsaved.fire()

    def loaded(self, service: Service, record: Record | None) -> None:
        """The store has this for the service, and so does the core."""
        self._changed.pop(service.name, None)
        self._stored[service.name] = record
        if record is None:
            del self._stored[service.name]

    def may_hold(self, service: Service, circuit: Circuit) -> bool:
        """Whether a controller that started now could find this circuit in the store."""
        records = (self._stored.get(service.name), self._being_stored.get(service.name))
        return any(
            each is circuit
            for record in filter(None, records)
            for each in (record.active, record.backup, *record.retiring)
        )

    def knows(self, service: Service) -> bool:
        return service.name in self._stored

    def has(self, service: Service, stitch: Stitch) -> bool:
        record = self._stored.get(service.name)
        return record is not None and any(
            x.visits[0].id == stitch.visits[0].id for x in record.stitches
        )

    async def until_known(self, service: Service) -> bool:
        """Wait until the store has some record of it. False if the store fails."""
        if service.name not in self._stored and service.spec is not None:
            self.changed(service)
            await self._ended.until(
                lambda: service.name in self._stored or not service.spec or self.failure
            )
        return service.name in self._stored

    def carried_out(self, service: Service) -> None:
        """The service has become what was promised, and is stored as it is from now on."""
        self._promised.pop(service, None)

    async def save(
        self,
        promised: Mapping[Service, Setup] | None = None,
        besides: Stored | None = None,
        entries: Iterable[Event] = (),
    ) -> None:
        """Store all that changed before now, and what a request is about to do. Raises StoreError.

        What is ``promised`` stands for its service in every later save, until it is carried out.
        The ``entries`` tell of the request, and join the journal if and only if it is stored.
        """
        promised = promised or {}
        async with self._lock:
            self._promised.update(promised)
            waiting, self._changed = self._changed, {}
            changed = waiting | {service.name: service for service in promised}
            if not changed and besides is None and not self._journal.has_unsaved:
                return
            self._being_stored = records = {
                name: self._record(service) for name, service in changed.items()
            }
            news = {k: x for k, x in records.items() if x is None or x != self._stored.get(k)}
            try:
                with self._journal.saving(entries, besides or Stored()) as changes:
                    command = Save(replace(changes, services=news))
                    self._send(command)
                    await command.reply
            except Exception as error:
                for service in promised:
                    del self._promised[service]
                for service in waiting.values():
                    if service.name not in self._changed:
                        self.changed(service)
                self.unsaved.fire()
                if self.failure is None:
                    self._send(Log(str(error), is_warning=True))
                self.failure = str(error)
                raise
            else:
                self.failure = None
                self._stored.update(records)
                for name in (name for name, record in records.items() if record is None):
                    del self._stored[name]
            finally:
                self._being_stored = {}
                self._ended.fire()
                for service in changed.values():
                    self._on_saved(service)

    def _record(self, service: Service) -> Record | None:
        promise = self._promised.get(service)
        return service.record() if promise is None else service.record_with(*promise)

    async def _keep_saving(self) -> None:
        """No traffic depends on events, so they wait a little, or go along with another save."""
        scheduler = self._scheduler
        while True:
            await self.unsaved.until(lambda: self._changed or self._journal.has_unsaved)
            await scheduler.sleep(times.SAVE_AGAIN if self.failure else 0)
            await scheduler.wait(self.unsaved, lambda: self._changed, times.SAVE_JOURNAL)
            await pause()
            if not 0 < len(self._changed) <= _FEW:  # Writing them would slow down a repair.
                await scheduler.sleep(times.SAVE_JOURNAL)
                await scheduler.give_way()
            with suppress(StoreError):  # What was to be saved is marked as changed again.
                await self.save()

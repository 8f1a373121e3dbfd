"""What is stored of a station, and waiting until changes to it are stored."""

import asyncio
from concurrent.futures import Executor
from dataclasses import dataclass, field

import structlog
from pydantic import TypeAdapter, ValidationError

from controller.adapter import Hub
from controller.devices.ocpp.forms import Form
from controller.devices.plug_ins import PlugIn, PlugIns
from controller.model.drivers import tag_key
from controller.model.errors import Refused, ServiceError
from controller.model.events import CarEvent

log = structlog.get_logger()

_STORE_PATIENCE_S = 2.0
_RETRY_S = 30.0


@dataclass(slots=True, kw_only=True)
class Transaction(PlugIn):
    """Its fields are a stored format."""

    id: str | None
    """None for one that shows only in the connector's status or power."""
    stamp_s: float
    """The start on the station's clock."""
    allowed: bool = True
    quoted_id: str | None = None
    """The id that the station's meter values carry, which may be another than `id`."""
    presumed_over: bool = False
    """It was ended without a stop from the station, so it may turn out to go on."""
    interrupted_s: float | None = None
    """When the station ended it at a pause. Its stay goes on, and it is started again."""
    car_seen_s: float | None = None
    """When its car was last known to be there, while it is interrupted."""
    start_asked_s: float | None = None
    """When the station was last asked to start it again."""
    resumed_s: float | None = None
    earlier_ids: list[str] = field(default_factory=list)
    """The last few that it had before it was started again."""


@dataclass(slots=True)
class Record:
    """Its fields are a stored format."""

    pages: dict[int, PlugIns[Transaction]] = field(default_factory=dict)
    """By connector number."""
    has_our_default: bool = False
    firmware: str | None = None
    """The version of OCPP, vendor, model and firmware with which the forms were found."""
    default_form: Form | None = None
    limit_form: Form | None = None
    limit_form_is_proven: bool = False
    placed: dict[int, Form] = field(default_factory=dict)
    """By connector: the form of the last limit that the station may have taken."""
    stop_reasons: dict[int, str] = field(default_factory=dict)
    """By connector: why the transaction of the car that is still there has ended."""
    own_tag: str | None = None
    """For remote starts without a driver."""
    settings_pending: set[str] = field(default_factory=set)
    """Values that take effect at the next boot."""
    settings_at_boot: set[str] = field(default_factory=set)
    zone_offset_s: float = 0.0
    """How far its timestamps are ahead of UTC, if they are in local time."""


_RECORD = TypeAdapter(Record)


class StationState:
    """A broken store delays an answer by seconds, and never stops a charge."""

    def __init__(self, hub: Hub, site_id: str, station_id: str, store_thread: Executor) -> None:
        self.record = Record()
        self.is_loaded = False
        self.has_changed = False
        self.is_abandoned = False
        self._hub = hub
        self._site_id = site_id
        self._key = f"ocpp/{station_id}"
        self._store_thread = store_thread
        self._awaited: set[asyncio.Future[None]] = set()
        self._saving = False
        self._retry_s: float | None = None
        self._forgotten: frozenset[str] = frozenset()

    @property
    def is_ours(self) -> bool:
        """Otherwise another daemon keeps this station's record, and commands it."""
        return not self.is_abandoned and self._hub.owns(self._site_id)

    async def load(self) -> None:
        reading = asyncio.get_running_loop().run_in_executor(
            self._store_thread, lambda: self._hub.archive.value(self._key)
        )
        try:
            text = await asyncio.wait_for(reading, 5 * _STORE_PATIENCE_S)
            self.record = _RECORD.validate_json(text or "{}")
        except (ServiceError, TimeoutError, ValidationError) as error:
            log.warning(
                "stored transactions could not be read", key=self._key, cause=type(error).__name__
            )
        self.is_loaded = True

    def submit(self, event: CarEvent, *, awaited: bool = False) -> None:
        loop = asyncio.get_running_loop()
        stored = loop.create_future()
        if awaited:
            self.has_changed = True
            self._awaited.add(stored)
            stored.add_done_callback(self._awaited.discard)

        def outcome(refusal: Refused | None) -> None:
            if refusal is not None:
                log.warning("event refused", charger=event.charger_id, cause=str(refusal))
            if awaited and not loop.is_closed():
                loop.call_soon_threadsafe(stored.set_result, None)

        self._hub.submit(self._site_id, event, outcome)

    def forget(self, erased_tags: frozenset[str]) -> None:
        """Takes the tags of erased drivers off the transactions that have ended."""
        if erased_tags is self._forgotten or not self.is_loaded:
            return
        self._forgotten = erased_tags
        for ended in (each for page in self.record.pages.values() for each in page.ended):
            if ended.driver and tag_key(ended.driver) in erased_tags:
                ended.driver, self.has_changed = None, True

    def save_if_due(self) -> None:
        due = self._retry_s is not None and self._hub.clock.now().steady_s >= self._retry_s
        if (self.has_changed or due) and not self._saving and self.is_ours:
            self.has_changed, self._saving, self._retry_s = False, True, None
            text = _RECORD.dump_json(self.record).decode()
            writing = asyncio.get_running_loop().run_in_executor(
                self._store_thread, lambda: self._hub.archive.set_value(self._key, text)
            )
            self._awaited.add(writing)
            writing.add_done_callback(self._saved)

    async def stored(self) -> None:
        """A station forgets a message once it is answered, so the answer waits for this."""
        try:
            async with asyncio.timeout(_STORE_PATIENCE_S):
                while self.is_ours and (self._awaited or (self.has_changed and not self._saving)):
                    # The stay is stored before this record, so a repeated stop finds its start.
                    if self._awaited:
                        await asyncio.wait(self._awaited)
                    self.save_if_due()
        except TimeoutError:
            self._awaited.clear()

    def _saved(self, writing: asyncio.Future[None]) -> None:
        self._awaited.discard(writing)
        self._saving = False
        if writing.cancelled() or writing.exception() is not None:
            self._retry_s = self._hub.clock.now().steady_s + _RETRY_S

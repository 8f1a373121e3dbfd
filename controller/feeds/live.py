"""The adapter that keeps every transformer's prices up to date."""

import threading
import time
from pathlib import Path

import structlog

from controller.adapter import Adapter, Hub
from controller.config.prices import Market, currencies_differ
from controller.feeds.memory import PriceMemory
from controller.feeds.messages import PricesMessage
from controller.feeds.price_cache import PriceCache
from controller.feeds.schedules import Polling, ReadingSchedule, Watching
from controller.inputs.prices.url import TIMEOUT_S, PriceUrl, ProviderBusy
from controller.model.errors import InputError, Refused, ServiceError
from controller.model.events import PricesChanged
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection, Message
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()

LOOK_EVERY_S = 1.0
_PATIENCE_AT_STOP_S = 2.0
_NOT_AT_ALL = "prices are not being updated, and the last good ones hold"
_PARTLY = "only some of the prices are being updated"


class LivePrices(Adapter):
    """Files and URLs are read on a thread of its own, so that neither can hold up control."""

    def __init__(self, hub: Hub, connection: Connection, refusals: Refusals) -> None:
        self._hub = hub
        self._connection = connection
        self._refusals = refusals
        self._config = hub.config.prices
        self._cache = PriceCache(self._config.first_update.market, self._announce)
        self._memory = PriceMemory(hub, self._cache)
        self._throttle = Throttle(per_s=1, burst=50)
        self._problem: str | None = None
        self._warnings = self._config.first_update.warnings
        self._changing = threading.Lock()
        self._unsaved = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="prices", daemon=True)

    def start(self) -> None:
        self._memory.restore()
        self._unsaved.set()
        self._connection.subscribe(f"{self._hub.config.broker.prefix}/prices", 1, self._receive)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        # A download may hang until its time-out, and stopping cannot wait for that.
        self._thread.join(_PATIENCE_AT_STOP_S)
        self._save()

    def reconfigure(self) -> None:
        """A reload keeps the section's object unless it has changed, and has then read it."""
        if (config := self._hub.config.prices) is self._config:
            return
        memory = PriceMemory(self._hub, self._cache)
        with self._changing:
            keeps_past = memory.origin == self._memory.origin
            self._config, self._memory = config, memory
            self._warnings = config.first_update.warnings
            self._cache.replace_source(config.first_update.market, keeps_past=keeps_past)
        self._report(None)

    def _run(self) -> None:
        scheduled, schedule = self._config, self._schedule()
        while not self._stopping.is_set():
            if scheduled is not self._config:
                scheduled, schedule = self._config, self._schedule()
            if schedule is not None and schedule.is_due(time.monotonic()):
                self._refresh(schedule)
            if not self._stopping.is_set():
                self._save()
            self._stopping.wait(LOOK_EVERY_S)

    def _schedule(self) -> ReadingSchedule | None:
        if isinstance(self._config.source, Path):
            return Watching(self._config.source)
        if not isinstance(self._config.source, PriceUrl):
            return None
        polling = Polling(self._config.poll_minutes * 60)
        first = self._config.first_update
        if first.failure is not None:
            self._failed(polling, first.failure, _PARTLY)
        elif first.market.energy_per_kwh is not None:
            polling.succeeded(time.monotonic())
        return polling

    def _refresh(self, schedule: ReadingSchedule) -> None:
        config = self._config
        try:
            now_s = self._hub.clock.now().utc_s
            update = config.update(self._hub.config.timezone, now_s, TIMEOUT_S)
            with self._changing:
                if config is not self._config:
                    return  # A reload has replaced the source meanwhile.
                self._cache.take_sourced(update.market, now_s)
        except Exception as error:
            # Whatever a source holds, the thread must live to read the next update.
            if config is self._config:
                self._failed(schedule, error, _NOT_AT_ALL)
            return
        for warning in update.warnings:
            if warning not in self._warnings:
                log.warning(f"prices.source: {warning}")
        self._warnings = update.warnings
        if update.failure is not None:
            self._failed(schedule, update.failure, _PARTLY)
        else:
            schedule.succeeded(time.monotonic())
            self._report(None)

    def _failed(self, schedule: ReadingSchedule, error: Exception, effect: str) -> None:
        is_foreseen = isinstance(error, InputError | ServiceError)
        cause = str(error) if is_foreseen else f"unexpected {type(error).__name__}"
        asked_s = error.retry_after_s if isinstance(error, ProviderBusy) else 0.0
        schedule.failed(time.monotonic(), asked_s)
        self._report(f"{effect}: {cause}")

    def _report(self, problem: str | None) -> None:
        if problem != self._problem:
            self._problem = problem
            self._hub.report_problem("prices", problem)
            if problem is None:
                log.info("the price source works again")
            else:
                log.warning(problem)

    def _save(self) -> None:
        if self._unsaved.is_set():
            self._unsaved.clear()
            if not self._memory.save():
                self._unsaved.set()

    def _announce(self, market: Market) -> None:
        event = PricesChanged(self._config.prices(market, self._hub.config.timezone))
        for transformer in self._hub.config.transformer:
            self._hub.submit(transformer.id, event)
        self._unsaved.set()
        log.info("prices changed")

    def _receive(self, message: Message) -> None:
        now = self._hub.clock.now()
        try:
            if not self._throttle.allows(message.topic, now.steady_s):
                raise Refused("rate: more than one message a second; send many prices in one")
            if message.payload:
                self._cache.take_pushed(self._market_in(message.payload), now.utc_s)
            else:
                self._cache.withdraw_pushed(now.utc_s)
        except Refused as refusal:
            for transformer in self._hub.config.transformer:
                self._refusals.report(transformer.id, message.topic, refusal)

    def _market_in(self, payload: bytes) -> Market:
        message = PricesMessage.parse(payload)
        currency = self._config.currency or self._cache.in_force().currency
        if currencies_differ(message.currency, currency):
            raise Refused(f"currency: the site's prices are in {currency}")
        return Market(
            message.series("energy_per_kwh"),
            message.series("regulation_per_kw_h"),
            message.currency,
        )

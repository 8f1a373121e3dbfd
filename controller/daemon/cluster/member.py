"""A daemon's place in the cluster, as its control thread sees it."""

import threading
import time
from collections.abc import Iterable
from functools import partial

import structlog

from controller.control.aggregator import Aggregator
from controller.daemon.audience import Audience, answer
from controller.daemon.cluster.forwarding import Forwarder
from controller.daemon.cluster.mirror import Mirror
from controller.daemon.cluster.tenure import Tenure
from controller.daemon.lane import not_controlled_here
from controller.daemon.loop import ControlLoop
from controller.edge import Edge, Hub, Outcome
from controller.model.commands import Notice
from controller.model.events import Event, PricesChanged, Requested
from controller.model.status import Status
from controller.model.time import Now
from controller.mqtt.connection import Connection, Message

log = structlog.get_logger()

_LONGEST_SILENCE_S = 5.0


class Member(Edge):
    def __init__(
        self, hub: Hub, loop: ControlLoop, connection: Connection, displays: Iterable[Edge]
    ) -> None:
        """`displays` command nothing, and so are also told the other daemons' notices."""
        self._hub = hub
        self._loop = loop
        self._connection = connection
        self._displays = Audience(displays)
        self._tenures: dict[str, Tenure] = {}
        self._prices: PricesChanged | None = None
        self._forwarder = Forwarder(hub, connection)
        self._mirror = Mirror(hub.config, connection, self._hear_notice)
        self._presence_topic = f"{hub.config.broker.prefix}/status"
        self._unannounced_s: float | None = None

    def owns(self, transformer_id: str) -> bool:
        tenure = self._tenures.get(transformer_id)
        return tenure is not None and tenure.owns(transformer_id)

    def submit(self, transformer_id: str, event: Event, outcome: Outcome | None) -> None:
        """Safe to call from any thread."""
        if isinstance(event, PricesChanged):
            self._prices = event
        if transformer_id in self._tenures:
            self._loop.submit(transformer_id, event, outcome)
        elif isinstance(event, Requested):
            self._forwarder.forward(transformer_id, event, outcome)
        else:
            answer(outcome, not_controlled_here(transformer_id))

    def begin(self, tenure: Tenure, aggregator: Aggregator, awake_since_s: float) -> None:
        if self._loop.is_stopping:
            return
        name, stays = tenure.name, aggregator.stays
        tenure.inherit(
            last
            for last in self._mirror.setpoints_in_force(name, awake_since_s)
            if last.charger_id in stays and stays[last.charger_id].record.session == last.session
        )
        self._mirror.watch(name, False)
        self._tenures[name] = tenure
        self._loop.add(aggregator, tenure.holds)
        if self._prices is not None:
            self._loop.submit(name, self._prices)
        tenure.connection.open()

    def connected(self, tenure: Tenure) -> None:
        """Only now is the last owner surely cut off."""
        if not tenure.holds():
            return
        self._unannounced_s = self._unannounced_s or time.monotonic()
        if not tenure.has_connected:
            tenure.has_connected = True
            tenure.repeat_inherited()
            log.info("transformer taken over", transformer=tenure.name)
            self._loop.audience.ownership_changed(tenure.name, True)

    def finish(self, tenure: Tenure, done: threading.Event | None = None) -> None:
        tenure.end()
        if self._tenures.get(tenure.name) is tenure:
            del self._tenures[tenure.name]
            self._loop.remove(tenure.name)
            self._mirror.watch(tenure.name, True)
            if tenure.has_connected:
                log.info("transformer given up", transformer=tenure.name)
                self._loop.audience.ownership_changed(tenure.name, False)
        if done is not None:
            done.set()

    def start(self) -> None:
        self._mirror.start()
        self._forwarder.start()
        self._connection.subscribe(self._presence_topic, 0, self._hear_presence)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        self._tenures[transformer_id].tell(notice)

    def tick(self, now: Now) -> None:
        self._forwarder.tick(now)
        for tenure in list(self._tenures.values()):
            if tenure.holds():
                tenure.tick(now)
            else:
                self.finish(tenure)
        # Every client answers `online` with a connect, so many takeovers share one.
        if self._unannounced_s is not None:
            ready = all(each.connection.connected.is_set() for each in self._tenures.values())
            if ready or time.monotonic() - self._unannounced_s > _LONGEST_SILENCE_S:
                self._unannounced_s = None
                self._announce()

    def _hear_presence(self, message: Message) -> None:
        """Another daemon's farewell or will. The site is online while any daemon is."""
        if message.payload == b"offline" and not message.retained:
            self._announce()

    def _announce(self) -> None:
        if not self._loop.is_stopping:
            self._connection.publish(self._presence_topic, "online", retain=True)

    def _hear_notice(self, transformer_id: str, notice: Notice | Status) -> None:
        if transformer_id not in self._tenures:
            self._loop.call_soon(partial(self._displays.tell, transformer_id, notice))

"""The adapter that routes events and notices between the control loop and a daemon's leases."""

import threading
import time
from collections.abc import Iterable
from functools import partial

import structlog

from controller.adapter import Adapter, Hub, Outcome
from controller.control.aggregator import Aggregator
from controller.daemon.cluster.forwarding import Forwarder
from controller.daemon.cluster.lease import Lease
from controller.daemon.cluster.peer_state import PeerState
from controller.daemon.loop.adapter_group import AdapterGroup, answer
from controller.daemon.loop.control_loop import ControlLoop
from controller.daemon.loop.transformer_runner import not_controlled_here
from controller.model.commands import Notice
from controller.model.events import Event, PricesChanged, Requested
from controller.model.status import Status
from controller.model.time import Now
from controller.mqtt.transport.connection import Connection, Message

log = structlog.get_logger()

_LONGEST_SILENCE_S = 5.0


class Member(Adapter):
    def __init__(
        self, hub: Hub, loop: ControlLoop, connection: Connection, displays: Iterable[Adapter]
    ) -> None:
        """`displays` are adapters that command nothing. They also get other daemons' notices."""
        self._hub = hub
        self._loop = loop
        self._connection = connection
        self._displays = AdapterGroup(displays)
        self._leases: dict[str, Lease] = {}
        self._prices: PricesChanged | None = None
        self._forwarder = Forwarder(hub, connection)
        self._peers = PeerState(hub.config, connection, self._hear_notice)
        self._presence_topic = f"{hub.config.broker.prefix}/status"
        self._unannounced_s: float | None = None

    def owns(self, transformer_id: str) -> bool:
        lease = self._leases.get(transformer_id)
        return lease is not None and lease.owns(transformer_id)

    def submit(self, transformer_id: str, event: Event, outcome: Outcome | None) -> None:
        """Safe to call from any thread."""
        if isinstance(event, PricesChanged):
            self._prices = event
        if transformer_id in self._leases:
            self._loop.submit(transformer_id, event, outcome)
        elif isinstance(event, Requested):
            self._forwarder.forward(transformer_id, event, outcome)
        else:
            answer(outcome, not_controlled_here(transformer_id))

    def begin(self, lease: Lease, aggregator: Aggregator, awake_since_s: float) -> None:
        if self._loop.is_stopping:
            return
        name, stays = lease.name, aggregator.stays
        lease.inherit(
            last
            for last in self._peers.setpoints_in_force(name, awake_since_s)
            if last.charger_id in stays and stays[last.charger_id].record.session == last.session
        )
        self._peers.watch(name, False)
        self._leases[name] = lease
        self._loop.add(aggregator, lease.holds)
        if self._prices is not None:
            self._loop.submit(name, self._prices)
        lease.connection.open()

    def connected(self, lease: Lease) -> None:
        """The lease has its broker session, so the previous owner has lost it."""
        if not lease.holds():
            return
        self._unannounced_s = self._unannounced_s or time.monotonic()
        if not lease.has_connected:
            lease.has_connected = True
            lease.repeat_inherited()
            log.info("transformer taken over", transformer=lease.name)
            self._loop.adapter_group.ownership_changed(lease.name, True)

    def finish(self, lease: Lease, done: threading.Event | None = None) -> None:
        lease.end()
        if self._leases.get(lease.name) is lease:
            del self._leases[lease.name]
            self._loop.remove(lease.name)
            self._peers.watch(lease.name, True)
            if lease.has_connected:
                log.info("transformer given up", transformer=lease.name)
                self._loop.adapter_group.ownership_changed(lease.name, False)
        if done is not None:
            done.set()

    def start(self) -> None:
        self._peers.start()
        self._forwarder.start()
        self._connection.subscribe(self._presence_topic, 0, self._hear_presence)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        self._leases[transformer_id].tell(notice)

    def reconfigure(self) -> None:
        for lease in self._leases.values():
            lease.reconfigure()

    def tick(self, now: Now) -> None:
        self._forwarder.tick(now)
        for lease in list(self._leases.values()):
            if lease.holds():
                lease.tick(now)
            else:
                self.finish(lease)
        # Every client answers `online` with a connect, so many takeovers share one.
        if self._unannounced_s is not None:
            ready = all(each.connection.connected.is_set() for each in self._leases.values())
            if ready or time.monotonic() - self._unannounced_s > _LONGEST_SILENCE_S:
                self._unannounced_s = None
                self._announce()

    def _hear_presence(self, message: Message) -> None:
        """Corrects another daemon's `offline`, since the site is online while any daemon is."""
        if message.payload == b"offline" and not message.retained:
            self._announce()

    def _announce(self) -> None:
        if not self._loop.is_stopping:
            self._connection.publish(self._presence_topic, "online", retain=True)

    def _hear_notice(self, transformer_id: str, notice: Notice | Status) -> None:
        if transformer_id not in self._leases:
            self._loop.call_soon(partial(self._displays.tell, transformer_id, notice))

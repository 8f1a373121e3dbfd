"""A daemon's ownership of one transformer, from taking its claim to losing it."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

from controller import devices
from controller.adapter import Archive, Outcome
from controller.config.transformer import TransformerConfig
from controller.daemon.cluster import active_setpoints
from controller.daemon.cluster.active_setpoints import ActiveSetpoints
from controller.daemon.cluster.forwarding import ForwardedRequests
from controller.daemon.loop.adapter_group import AdapterGroup
from controller.daemon.startup.identity import lease_client_id
from controller.model.commands import Notice, Receipt, Setpoint, Settlement
from controller.model.events import Event
from controller.model.history import OpenStay
from controller.model.status import Status
from controller.model.time import Now
from controller.mqtt.native.adapter import DurableHub, NativeAdapter, Refusals
from controller.mqtt.transport.connection import Connection

CLAIM_S = 5.0
"""How long a claim lasts without being renewed."""
# The owner stops before others may take over, to allow for clocks that run at different rates.
_TRUSTED_S = 0.8 * CLAIM_S
_PING_PROOF_S = 0.5 * CLAIM_S


class Lease:
    """Each lease has new adapters and is their hub, so they treat a takeover as a restart.

    The broker session belongs to the transformer, not to the daemon. It holds whatever no owner has
    stored yet, and the broker cuts the last owner off the moment the next one connects.
    """

    def __init__(
        self, hub: DurableHub, refusals: Refusals, site: TransformerConfig, claimed_s: float
    ) -> None:
        self.name = site.id
        self.config = hub.config.model_copy(update={"transformer": [site]})
        self.clock = hub.clock
        self.began_s = time.monotonic()
        self.has_connected = False
        self._hub = hub
        self._refusals = refusals
        self._site = site
        self._ended = False
        self._claimed_until_s = claimed_s + _TRUSTED_S
        self._proven_until_s = -math.inf
        self._inherited: dict[str, Setpoint] = {}
        self._active = ActiveSetpoints()
        self.connection = Connection(
            self.config.broker, lease_client_id(self.config, site.id), permitted=self.holds
        )
        # If this daemon alone has lost the database, the next owner must find every message.
        self.connection.acknowledgements.patience_s = 2 * CLAIM_S
        self.native = NativeAdapter(self, self.connection, refusals)
        self._adapters = AdapterGroup(
            [
                self.native,
                ForwardedRequests(self, self.connection),
                *devices.adapters(self, self.connection, refusals),
            ]
        )

    def holds(self) -> bool:
        """Whether this daemon may still command the transformer. It never turns true again."""
        now_s = time.monotonic()
        is_proven = now_s < self._proven_until_s and self.connection.connected.is_set()
        if now_s >= self._claimed_until_s and not is_proven:
            self._ended = True
        return not self._ended

    def renewed(self, asked_s: float) -> None:
        self._claimed_until_s = asked_s + _TRUSTED_S

    def end(self) -> None:
        self._ended = True

    def start(self, when_connected: Callable[[], None]) -> None:
        for adapter in self._adapters.adapters:
            adapter.start()
        self.connection.when_connected(when_connected)

    def close(self) -> None:
        for adapter in self._adapters.adapters:
            adapter.stop()
        self.connection.close()
        self.end()

    def reconfigure(self) -> None:
        self._site = self._hub.config.transformer_named(self.name)
        self.config = self._hub.config.model_copy(update={"transformer": [self._site]})
        self._adapters.reconfigure()
        present = self._adapters.adapters
        for adapter in devices.missing_adapters(self, self.connection, self._refusals, present):
            adapter.start()
            present.append(adapter)

    def inherit(self, setpoints: Iterable[Setpoint]) -> None:
        self._inherited = {each.charger_id: each for each in setpoints}

    def repeat_inherited(self) -> None:
        """Keeps the last owner's setpoints alive while the aggregator waits to hear every car."""
        waited_s = time.monotonic() - self.began_s
        # The aggregator expects them to expire as if they had been sent when it resumed.
        valid_for_s = round(self._site.setpoint_valid_s - waited_s, 1)
        for last in list(self._inherited.values()):
            if min(last.valid_for_s - waited_s, valid_for_s) > self._site.reaction_s:
                self.tell(replace(last, sequence=last.sequence + 1, valid_for_s=valid_for_s))
        self._inherited = {}

    def tell(self, notice: Notice | Status) -> None:
        if isinstance(notice, Setpoint):
            self._inherited.pop(notice.charger_id, None)
            self._active.add(notice)
        self._adapters.tell(self.name, notice)
        if isinstance(notice, Status):
            # A daemon that has just subscribed has missed the setpoints themselves.
            in_force = self._active.in_force()
            self._active = ActiveSetpoints(in_force)
            topic = f"{self.config.broker.prefix}/{self.name}/{active_setpoints.TOPIC}"
            self.connection.publish(topic, active_setpoints.SETPOINTS.dump_json(in_force))

    def tick(self, now: Now) -> None:
        self._adapters.tick(now)
        # While the database is away, an unbroken session proves that nobody has taken over.
        asked_s = time.monotonic()
        if self._claimed_until_s - asked_s < _PING_PROOF_S and self.connection.connected.is_set():
            self.connection.ping(partial(self._ping_answered, asked_s))

    def _ping_answered(self, asked_s: float) -> None:
        self._proven_until_s = asked_s + _PING_PROOF_S

    @property
    def archive(self) -> Archive:
        return self._hub.archive

    def open_stays(self, transformer_id: str) -> Mapping[str, OpenStay] | None:
        return self._hub.open_stays(transformer_id)

    def owns(self, transformer_id: str) -> bool:
        return self.has_connected and self.holds()

    def report_problem(
        self, kind: str, message: str | None, transformer_id: str | None = None
    ) -> None:
        self._hub.report_problem(kind, message, transformer_id)

    def submit(self, transformer_id: str, event: Event, outcome: Outcome | None = None) -> None:
        if self.holds():
            self._hub.submit(transformer_id, event, outcome)

    def submit_from_broker(self, transformer_id: str, event: Event, outcome: Outcome) -> None:
        if self.holds():
            self._hub.submit_from_broker(transformer_id, event, outcome)

    def published(self, transformer_id: str, statement: Receipt | Settlement) -> None:
        self._hub.published(transformer_id, statement)

    def seconds_since_control(self) -> float:
        return self._hub.seconds_since_control()

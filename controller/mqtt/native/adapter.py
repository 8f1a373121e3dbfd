"""The adapter for Ampherd's own topics, under `<prefix>/<transformer>/`."""

import threading
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import structlog
from pydantic import TypeAdapter

from controller.adapter import Adapter, Hub, Outcome
from controller.config.transformer import TransformerConfig
from controller.model.commands import (
    CarPlan,
    Notice,
    Receipt,
    RegulationOffer,
    Setpoint,
    Settlement,
    SitePlan,
)
from controller.model.errors import Refused
from controller.model.events import Event, LinkRestored
from controller.model.fields import check_topic_level
from controller.model.status import Status
from controller.model.time import Now
from controller.mqtt.native import messages
from controller.mqtt.native.spelling import field_hints
from controller.mqtt.transport.connection import Connection, Message
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()

MESSAGES_PER_S = 20
MESSAGE_BURST = 200
_ALWAYS_CHECKED_TOPICS = 50
_MOST_CHECKED_TOPICS = 50_000


@dataclass(frozen=True, slots=True)
class ErrorMessage:
    """A refused message and why, or a hint at a misspelt field or topic."""

    topic: str
    message: str


# Topics below <prefix>/<transformer>/, each with its QoS and whether it is retained.
OUTBOUND: dict[type, tuple[str, int, bool]] = {
    Setpoint: ("ev/+/setpoint", 0, False),
    CarPlan: ("ev/+/plan", 0, True),
    Receipt: ("ev/+/receipt", 1, False),
    RegulationOffer: ("regulation/offer", 0, True),
    Settlement: ("regulation/settlement", 1, False),
    SitePlan: ("plan", 0, True),
    Status: ("status", 0, True),
    ErrorMessage: ("error", 0, False),
}
_ADAPTERS: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in OUTBOUND}


def to_payload(message: Notice | Status | ErrorMessage) -> bytes:
    """A setpoint leaves out what does not apply to its charger."""
    adapter, is_setpoint = _ADAPTERS[type(message)], isinstance(message, Setpoint)
    return adapter.dump_json(message, exclude_none=is_setpoint, warnings=False)


def topic_of(prefix: str, transformer_id: str, notice: Notice | Status) -> str:
    pattern = OUTBOUND[type(notice)][0]
    return f"{prefix}/{transformer_id}/{pattern.replace('+', getattr(notice, 'charger_id', ''))}"


class Refusals:
    """Tells senders on the `error` topic what was wrong. Safe to call from any thread."""

    def __init__(self, hub: Hub, connection: Connection) -> None:
        self.counts: Counter[str] = Counter()
        """By transformer, including those that the rate limit kept off the topic."""
        self._hub = hub
        self._connection = connection
        self._lock = threading.Lock()
        self._by_topic = Throttle(per_s=1, burst=20)
        self._by_transformer = Throttle(per_s=10, burst=100)

    def report(self, transformer_id: str, topic: str, refusal: Refused) -> None:
        with self._lock:
            self.counts[transformer_id] += 1
        self._publish(transformer_id, topic, str(refusal), "message refused")

    def hint(self, transformer_id: str, topic: str, text: str) -> None:
        """For a likely mistake in a message that was not refused."""
        self._publish(transformer_id, topic, text, "message may be misspelt")

    def _publish(self, transformer_id: str, topic: str, text: str, event: str) -> None:
        now_s = self._hub.clock.now().steady_s
        with self._lock:
            allowed = self._by_topic.allows(topic, now_s)
            allowed = allowed and self._by_transformer.allows(transformer_id, now_s)
        if allowed:
            error = ErrorMessage(topic[:512], text)
            log.warning(event, topic=error.topic, cause=error.message)
            error_topic = f"{self._hub.config.broker.prefix}/{transformer_id}/error"
            self._connection.publish(error_topic, to_payload(error))


class DurableHub(Hub, Protocol):
    """A hub that can tie acknowledgements and receipts to the store."""

    def submit_from_broker(self, transformer_id: str, event: Event, outcome: Outcome) -> None:
        """The outcome waits for the store, however long that takes."""
        ...

    def published(self, transformer_id: str, statement: Receipt | Settlement) -> None:
        """Records that the broker has it, so that a restart does not publish it again."""
        ...


class NativeAdapter(Adapter):
    def __init__(self, hub: DurableHub, connection: Connection, refusals: Refusals) -> None:
        self._hub = hub
        self._connection = connection
        self._refusals = refusals
        self._prefix = hub.config.broker.prefix
        self._uncleared_plans: set[str] = set()
        self._planned_sessions: dict[str, str] = {}
        self._hints: dict[str, list[str]] = {}
        """By topic of reports or readings: what its last checked message gave."""
        self.reconfigure()

    def reconfigure(self) -> None:
        sites = self._hub.config.transformer
        self._listed = {site.id: {charger.id for charger in site.charger} for site in sites}
        self._with_defaults = {site.id for site in sites if site.defaults}

    def start(self) -> None:
        for pattern, (kind, qos) in messages.INBOUND.items():
            # A throttle is not thread-safe, and readings arrive on a thread of their own.
            throttle = Throttle(MESSAGES_PER_S, MESSAGE_BURST)
            for transformer in self._hub.config.transformer:
                handler = partial(self._receive, transformer, kind, "+" in pattern, throttle)
                topic_filter = f"{self._prefix}/{transformer.id}/{pattern}"
                if kind in (messages.Load, messages.Signal):
                    self._connection.subscribe_to_readings(topic_filter, handler)
                else:
                    self._connection.subscribe(topic_filter, qos, handler)
        self._connection.when_connected(self._link_restored)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        _, qos, retain = OUTBOUND[type(notice)]
        topic = topic_of(self._prefix, transformer_id, notice)
        confirmed = None
        if isinstance(notice, CarPlan):
            self._uncleared_plans.discard(topic)
            self._planned_sessions[topic] = notice.session
        elif isinstance(notice, Receipt):
            plan_topic = f"{self._prefix}/{transformer_id}/ev/{notice.charger_id}/plan"
            if self._planned_sessions.get(plan_topic, notice.session) == notice.session:
                self._planned_sessions.pop(plan_topic, None)
                self._clear_plan(plan_topic)
        if isinstance(notice, Receipt | Settlement):
            confirmed = partial(self._hub.published, transformer_id, notice)
        payload = to_payload(notice)
        queued = self._connection.publish(topic, payload, qos, retain, confirmed)
        if qos and not queued and self._hub.owns(transformer_id):
            log.error("a message could not be queued for the broker", topic=topic)

    def tick(self, now: Now) -> None:
        self._connection.acknowledgements.send_due()

    def _clear_plan(self, topic: str) -> None:
        # Not QoS 1: paho would replay it after a reconnect, over the next car's plan.
        self._uncleared_plans.discard(topic)
        if not self._connection.publish(topic, b"", retain=True):
            self._uncleared_plans.add(topic)

    def _link_restored(self) -> None:
        for topic in list(self._uncleared_plans):
            self._clear_plan(topic)
        for transformer in self._hub.config.transformer:
            self._hub.submit(transformer.id, LinkRestored())

    def _receive(
        self,
        transformer: TransformerConfig,
        kind: type[messages.Inbound],
        has_subject: bool,
        throttle: Throttle,
        message: Message,
    ) -> None:
        # These state their session or their end time, so a retained copy does no harm.
        may_be_retained = kind in (messages.Connect, messages.Disconnect, messages.Limit)
        if message.retained and not may_be_retained:
            return
        subject = message.topic.split("/")[-2] if has_subject else ""
        hints: list[str] = []
        try:
            if not throttle.allows(message.topic, self._hub.clock.now().steady_s):
                raise Refused(f"rate: more than {MESSAGES_PER_S} messages a second on this topic")
            if len(self._hints) <= _ALWAYS_CHECKED_TOPICS or message.topic not in self._hints:
                hints = self._check_spelling(kind, message)
            if has_subject:
                _check_subject(subject)
            parsed = messages.parse(kind, message.payload)
            has_defaults = (
                transformer.id in self._with_defaults or subject in self._listed[transformer.id]
            )
            if isinstance(parsed, messages.Connect) and not has_defaults and not parsed.driver:
                parsed.require_wishes()
        except Refused as refusal:
            self._refusals.report(
                transformer.id, message.topic, Refused("; ".join([str(refusal), *hints]))
            )
            return
        if hints:
            self._refusals.hint(transformer.id, message.topic, " ".join(hints))
        acknowledge = message.acknowledge_later()

        def outcome(refusal: Refused | None) -> None:
            if refusal is not None:
                self._refusals.report(transformer.id, message.topic, refusal)
            acknowledge()

        self._hub.submit_from_broker(transformer.id, parsed.event(subject), outcome)

    def _check_spelling(self, kind: type[messages.Inbound], message: Message) -> list[str]:
        """Reports and readings are many, so a hint at them is not repeated.

        On a large site only the first on each topic is checked.
        """
        if kind not in (messages.Telemetry, messages.Load, messages.Signal):
            return field_hints(kind, message.payload)
        if len(self._hints) >= _MOST_CHECKED_TOPICS:
            return []
        before = self._hints.get(message.topic)
        hints = self._hints[message.topic] = field_hints(kind, message.payload)
        return [] if hints == before else hints


def _check_subject(subject: str) -> None:
    try:
        check_topic_level(subject)
    except ValueError as error:
        raise Refused(f"id: {error}") from None

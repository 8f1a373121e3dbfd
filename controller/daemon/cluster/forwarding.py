"""Forwarding a driver's request from the daemon that got it to the transformer's owner."""

import secrets
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pydantic import BaseModel, ValidationError

from controller.adapter import Adapter, Hub, Outcome
from controller.model.errors import Refused
from controller.model.events import Requested
from controller.model.fields import Name, TopicLevel
from controller.model.time import Now, to_datetime
from controller.mqtt.native import messages
from controller.mqtt.transport.connection import Connection, Message
from controller.mqtt.transport.throttle import Throttle

PATIENCE_S = 10.0


class _ForwardedRequest(BaseModel):
    id: Name
    charger_id: TopicLevel
    request: messages.Request
    by_bay_code: bool = False


class _Answer(BaseModel):
    id: Name
    refusal: str | None


def _topic(hub: Hub, transformer_id: str, kind: str) -> str:
    return f"{hub.config.broker.prefix}/{transformer_id}/forward/{kind}"


class Forwarder(Adapter):
    def __init__(self, hub: Hub, connection: Connection) -> None:
        self._hub = hub
        self._connection = connection
        self._pending: dict[str, tuple[float, Outcome]] = {}

    def start(self) -> None:
        for site in self._hub.config.transformer:
            self._connection.subscribe(_topic(self._hub, site.id, "answer"), 0, self._receive)

    def forward(self, transformer_id: str, event: Requested, outcome: Outcome | None) -> None:
        request = messages.Request(
            **event.demand.model_dump(),
            session=event.session,
            departure=None if event.departure_s is None else to_datetime(event.departure_s),
            charge_now=event.charge_now,
            max_kw=event.max_kw,
            driver=event.driver,
            immediate_kwh=event.immediate_kwh,
            time=None if event.time_s is None else to_datetime(event.time_s),
        )
        forwarded = _ForwardedRequest(
            id=secrets.token_hex(8),
            charger_id=event.charger_id,
            request=request,
            by_bay_code=event.by_bay_code,
        )
        if outcome is not None:
            self._pending[forwarded.id] = (time.monotonic(), outcome)
        topic = _topic(self._hub, transformer_id, "request")
        self._connection.publish(topic, forwarded.model_dump_json(exclude_none=True))

    def tick(self, now: Now) -> None:
        for name, (asked_s, _) in list(self._pending.items()):
            if time.monotonic() - asked_s > PATIENCE_S:
                self._resolve(name, "transformer: its daemon has not answered; try again")

    def _receive(self, message: Message) -> None:
        with suppress(ValidationError):
            answer = _Answer.model_validate_json(message.payload)
            self._resolve(answer.id, answer.refusal)

    def _resolve(self, name: str, refusal: str | None) -> None:
        if waiting := self._pending.pop(name, None):
            waiting[1](None if refusal is None else Refused(refusal))


class ForwardedRequests(Adapter):
    """Receives forwarded requests on the owner, and checks them like any other."""

    def __init__(self, hub: Hub, connection: Connection) -> None:
        self._hub = hub
        self._connection = connection
        (self._site,) = hub.config.transformer
        self._throttle = Throttle(per_s=100, burst=1000)

    def start(self) -> None:
        self._connection.subscribe(_topic(self._hub, self._site.id, "request"), 0, self._receive)

    def _receive(self, message: Message) -> None:
        if message.retained or not self._throttle.allows("", time.monotonic()):
            return
        with suppress(ValidationError, Refused):
            messages.check_size(message.payload)
            forwarded = _ForwardedRequest.model_validate_json(message.payload)
            event = forwarded.request.event(forwarded.charger_id)
            if isinstance(event, Requested):
                event = replace(event, by_bay_code=forwarded.by_bay_code)
            self._hub.submit(self._site.id, event, partial(self._answer, forwarded.id))

    def _answer(self, name: str, refusal: Refused | None) -> None:
        answer = _Answer(id=name, refusal=None if refusal is None else str(refusal))
        topic = _topic(self._hub, self._site.id, "answer")
        self._connection.publish(topic, answer.model_dump_json())

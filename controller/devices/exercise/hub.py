"""Stands in for the daemon, so that an exercise reaches the devices through their own adapters."""

import math
from collections.abc import Mapping
from functools import partial
from queue import SimpleQueue

from controller.adapter import Adapter, Outcome
from controller.config import Config
from controller.devices import ocpp
from controller.devices.exercise.recording import Recording
from controller.devices.site import SiteDevices
from controller.model.audit import RefusedTag
from controller.model.commands import Reason, Receipt, Setpoint, Settlement
from controller.model.drivers import NO_DRIVERS
from controller.model.errors import Refused
from controller.model.events import Event
from controller.model.history import OpenStay
from controller.model.site import PHASES
from controller.model.status import Health, LimitStatus, Status
from controller.model.time import Clock, Now, to_datetime
from controller.model.wiring import Wiring
from controller.mqtt.native import messages
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection, Message

_REPEAT_S = 2.0


class _NoStoredDrivers:
    directory = NO_DRIVERS

    def note_refusal(self, refusal: RefusedTag) -> None:
        """The charger's problem names the tag."""


class _MemoryArchive:
    """An exercise leaves the daemon's store alone."""

    def __init__(self) -> None:
        self.drivers = _NoStoredDrivers()
        self._values: dict[str, str | None] = {}

    def receipts(self, *_: object, **__: object) -> list[tuple[str, Receipt]]:
        return []

    def settlements(self, *_: object, **__: object) -> list[tuple[str, Settlement]]:
        return []

    def value(self, key: str) -> str | None:
        return self._values.get(key)

    def set_value(self, key: str, value: str | None) -> None:
        self._values[key] = value


class ExerciseHub:
    """Keeps every charger of one transformer paused, except as `limits_a` says."""

    def __init__(
        self, config: Config, transformer_id: str, clock: Clock, connection: Connection
    ) -> None:
        self.site = site = config.transformer_named(transformer_id)
        self.config = config.model_copy(update={"transformer": [site]})
        self.clock = clock
        self.archive = _MemoryArchive()
        self.recording = Recording(site)
        self.limits_a: dict[str, int] = {}
        self.has_rival = False
        """A daemon has started, and controls this transformer."""
        self.adapters: list[Adapter] = [
            SiteDevices(self, connection, Refusals(self, connection), site),
            *ocpp.adapters(self),
        ]
        self._wiring = Wiring(site)
        self._events: SimpleQueue[tuple[Event, Now]] = SimpleQueue()
        self._told: tuple[object, float] = (None, -math.inf)
        self._sequence = 0
        base = f"{config.broker.prefix}/{site.id}"
        connection.subscribe(f"{base}/status", 0, self._hear_status)
        for circuit_id in self.recording.readings.keys() - dict(site.meters()).keys():
            topic = f"{base}/circuit/{circuit_id}/load" if circuit_id else f"{base}/load"
            connection.subscribe(topic, 0, partial(self._hear_load, circuit_id))

    def report_problem(
        self, kind: str, message: str | None, transformer_id: str | None = None
    ) -> None:
        self.recording.problems.pop(kind, None)
        if message is not None:
            self.recording.problems[kind] = message

    def submit(self, transformer_id: str, event: Event, outcome: Outcome | None = None) -> None:
        self._events.put((event, self.clock.now()))
        if outcome is not None:
            outcome(None)

    def open_stays(self, transformer_id: str) -> Mapping[str, OpenStay]:
        return dict(self.recording.stays)

    def owns(self, transformer_id: str) -> bool:
        return not self.has_rival

    def seconds_since_control(self) -> float:
        return self.clock.now().steady_s - self._told[1]

    def receive(self) -> None:
        """Lets the adapters work, and records what they have submitted."""
        for adapter in self.adapters:
            adapter.tick(self.clock.now())
        while not self._events.empty():
            self.recording.take(*self._events.get())

    def send(self) -> None:
        """Gives the adapters a status and the setpoints: a change at once, and else repeats."""
        now, stays = self.clock.now(), self.recording.stays
        wanted = {name: (stay.session, self.limits_a.get(name, 0)) for name, stay in stays.items()}
        if wanted == self._told[0] and now.steady_s - self._told[1] < _REPEAT_S:
            return
        self._told = (wanted, now.steady_s)
        notices: list[Status | Setpoint] = [self._status(now)]
        notices += [self._setpoint(name, *each) for name, each in wanted.items()]
        for notice in notices:
            for adapter in self.adapters:
                adapter.tell(self.site.id, notice)

    def _setpoint(self, charger_id: str, session: str, limit_a: int) -> Setpoint:
        car_phases = self._wiring.chargers[charger_id].car_phases
        self._sequence += 1
        return Setpoint(
            charger_id,
            session,
            power_kw=limit_a * self._wiring.connection(charger_id, None, car_phases).kw_per_a,
            valid_for_s=self.site.setpoint_valid_s,
            fallback_kw=0.0,
            reason=Reason.LIMIT,
            sequence=self._sequence,
            current_a=limit_a,
            fallback_a=0,
        )

    def _status(self, now: Now) -> Status:
        """Adapters read from it which meters are alive, and feed the watchdogs below those."""
        site, limits = self.site, []
        for limit in self._wiring.limits:
            circuit_id = limit.circuit.id if limit.circuit else None
            reading, measured = self.recording.fresh_reading(circuit_id, now.steady_s), None
            if reading is not None and limit.phase is None:
                measured = reading.power_kw
            elif reading is not None and reading.current_a is not None:
                measured = reading.current_a[PHASES.index(limit.phase or "L1")]
            limits.append(LimitStatus(limit.name, limit.unit, limit.maximum, measured, 0.0, 0.0))
        is_silent = site.metered and limits[0].measured is None
        return Status(
            transformer=site.id,
            time=to_datetime(now.utc_s),
            capacity_kw=site.capacity_kw,
            load_kw=limits[0].measured,
            base_load_kw=0.0,
            room_kw=0.0,
            setpoints_kw=0.0,
            price_per_kwh=0.0,
            currency=None,
            solves=0,
            grid_limit_kw=None,
            month_peak_kw=None,
            regulation_baseline_kw=None,
            limits=tuple(limits),
            cars=(),
            health=Health(not is_silent, "silent" if is_silent else "ok", "ok", "ok", ()),
        )

    def _hear_status(self, message: Message) -> None:
        self.has_rival |= bool(message.payload) and not message.retained

    def _hear_load(self, circuit_id: str | None, message: Message) -> None:
        if message.retained:
            return
        try:
            load = messages.parse(messages.Load, message.payload)
            self.submit(self.site.id, load.event(circuit_id or ""))
        except Refused as refusal:
            self.report_problem(message.topic, f"{message.topic} is unreadable: {refusal}")

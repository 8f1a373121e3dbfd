"""What a polled meter answers. A serial line that a running daemon uses is left to it."""

import math

from pydantic import BaseModel, TypeAdapter

from controller.config.meter import MeterConfig
from controller.config.transformer import TransformerConfig
from controller.devices.meters import polled_meter_of
from controller.devices.meters.meter import Sample
from controller.devices.meters.poller import Poller
from controller.devices.payloads import checked, decode
from controller.devices.survey.listener import Finding
from controller.devices.survey.meters import ReadingsListener
from controller.model.errors import Refused
from controller.model.events import LoadReading
from controller.model.site import PHASES
from controller.model.status import Alert, LimitStatus
from controller.model.time import Clock, Now
from controller.mqtt.transport.connection import Message

_PRESENCE_ARRIVES_S = 1.0
_STATUS_ARRIVES_S = 10.0
_FAILURES_TO_GIVE_UP = 2


class _Health(BaseModel):
    problems: list[Alert]


class _Status(BaseModel):
    limits: list[LimitStatus]
    health: _Health


_STATUS = TypeAdapter(_Status)


class PolledMeterListener(ReadingsListener):
    is_polled = True

    def __init__(
        self,
        site: TransformerConfig,
        circuit_id: str | None,
        meter: MeterConfig,
        prefix: str,
        clock: Clock,
    ) -> None:
        super().__init__(site, circuit_id, meter.model or meter.kind)
        self._meter = polled_meter_of(meter, site, circuit_id)
        self.poller = Poller(self._meter, clock, self._take_poll)
        self._clock = clock
        self._prefix = prefix
        self._is_serial_line = meter.link.protocol == "rtu"
        self._began_s = math.inf
        self._daemon_is_online = False
        self._daemon_status: _Status | None = None
        self._answers = 0
        self._failures: list[str] = []
        self._longest_poll_s = 0.0

    @property
    def is_complete(self) -> bool:
        has_failed = len(self._failures) >= _FAILURES_TO_GIVE_UP
        return self._latest is not None or self._daemon_status is not None or has_failed

    def topics(self) -> dict[str, str]:
        if not self._is_serial_line:
            return {}
        presence, status = f"{self._prefix}/status", f"{self._prefix}/{self.site.id}/status"
        return {presence: "presence", status: "status"}

    def hear(self, key: str, message: Message, now: Now) -> None:
        if key == "presence":
            self._daemon_is_online = message.payload == b"online"
        elif not message.retained:
            self._daemon_status = checked(_STATUS, decode(message.payload))

    def poll(self, now: Now) -> None:
        """Two clients on one serial line would take each other's answers."""
        self._began_s = min(self._began_s, now.steady_s)
        wait_s = _STATUS_ARRIVES_S if self._daemon_is_online else _PRESENCE_ARRIVES_S
        if self._daemon_status is not None:
            self.poller.close()
        elif not self._is_serial_line or now.steady_s - self._began_s >= wait_s:
            self.poller.poll_if_due(now)

    def finding(self, unknown_topics: list[str]) -> Finding:
        if self._daemon_status is not None:
            return self._as_the_daemon_reads_it(self._daemon_status)
        location, failures = self._meter.location, list(self._failures)
        if self._latest is None:
            hint = self._meter.setup_hint or "no poll has ended yet; raise --timeout-s"
            cause = failures[-1] if failures else hint
            return Finding(*self._name, "failed", "no reading", [], [f"{location}: {cause}"])
        notes = []
        if failures:
            polls = len(failures) + self._answers
            notes.append(f"{len(failures)} of {polls} polls failed: {failures[-1]}")
        if self._longest_poll_s > self.site.meter_lag_s:
            notes.append(
                f"a poll took {self._longest_poll_s:.1f} s; raise meter_lag_s, or speed up the line"
            )
        return self._assess(*self._latest, notes)

    def _take_poll(self, result: Sample | Refused) -> None:
        try:
            if isinstance(result, Refused):
                raise result
            reading, now = self._meter.checked_reading(result), self._clock.now()
        except Refused as refusal:
            self._failures.append(str(refusal))
            return
        self._answers += 1
        self._longest_poll_s = max(self._longest_poll_s, now.utc_s - (result.time_s or now.utc_s))
        self._take(reading, now, result.voltage_v[: len(self._meter.config.phases)])

    def _as_the_daemon_reads_it(self, status: _Status) -> Finding:
        measured = {limit.name: limit.measured for limit in status.limits}
        name = self._circuit_id or self.site.id
        power_kw = None if self._circuit_id else measured.get(name)
        first, second, third = (measured.get(f"{name} {phase}") for phase in PHASES)
        current_a = None
        if first is not None and second is not None and third is not None:
            current_a = (first, second, third)
        if power_kw is None and current_a is None:
            problems = (each for each in status.health.problems if each.kind.startswith("meter-"))
            causes = [each.message for each in problems] or [
                "the running daemon has no reading of it; stop the daemon to poll it from here"
            ]
            return Finding(*self._name, "failed", "nothing by the running daemon", [], causes)
        reading = LoadReading(power_kw, current_a)
        return self._assess(reading, self._clock.now(), source="by the running daemon")

"""What is heard of a meter."""

from collections.abc import Sequence

from controller.config.meter import MeterConfig
from controller.config.transformer import TransformerConfig
from controller.devices.meters import meter_of
from controller.devices.survey.listener import Finding, Listener, amount, bases
from controller.model.events import LoadReading
from controller.model.time import Now
from controller.mqtt.native import messages
from controller.mqtt.transport.connection import Message

_WATTS_PER_VA = (0.25, 1.3)
"""The range in which the power fits the currents. A wrong scale is off by ten times or more."""
_SMALL_LOADS_A = 5.0


class ReadingsListener(Listener):
    is_polled = False

    def __init__(self, site: TransformerConfig, circuit_id: str | None, kind: str) -> None:
        super().__init__(site, f"meter of {circuit_id or site.id}", kind)
        self._circuit_id = circuit_id
        self._latest: tuple[LoadReading, Now] | None = None
        self._interval_s: float | None = None
        self._voltage_v: Sequence[float | None] = ()

    @property
    def is_complete(self) -> bool:
        return self._latest is not None and (self.is_polled or self._interval_s is not None)

    def _take(self, reading: LoadReading, now: Now, voltage_v: Sequence[float | None] = ()) -> None:
        self._voltage_v = voltage_v
        if self._latest is not None:
            self._interval_s = max(self._interval_s or 0, now.steady_s - self._latest[1].steady_s)
        self._latest = (reading, now)

    def _assess(
        self, reading: LoadReading, now: Now, more_notes: Sequence[str] = (), source: str = ""
    ) -> Finding:
        site, power_kw = self.site, reading.power_kw
        currents = reading.current_a and "/".join(f"{a:.1f}" for a in reading.current_a) + " A"
        volts = "/".join(f"{each:.0f}" for each in self._voltage_v if each is not None)
        parts = [amount(power_kw, "{:.1f} kW"), currents, volts and f"{volts} V", source]
        heard = ", ".join(filter(None, parts))
        age_s = now.utc_s - (reading.time_s or now.utc_s)
        if age_s > site.meter_timeout_s:
            cause = f"its readings are {age_s:.0f} s old and will be refused; check both clocks"
            return Finding(*self._name, "failed", heard, [], [cause])
        exports = min(power_kw or 0, *(reading.current_a or [0])) < -0.5
        seldom = self._interval_s is None or self._interval_s > site.meter_timeout_s / 2
        notes = {
            "it shows export; unless something generates now, a clamp is reversed": exports,
            "that is far above capacity_kw; is it in watts?": (power_kw or 0)
            > 3 * site.capacity_kw,
            "its power does not fit its currents; check each `scale`, and which clamp is on which "
            "phase": not self._power_fits_currents(reading),
            "it gives no phase currents, so each phase is assumed to carry base_phase_share of the "
            "base load": bool(site.max_current_a) and not reading.current_a,
            f"it should report at least twice in meter_timeout_s, {site.meter_timeout_s:g} s": (
                seldom and not self.is_polled
            ),
        }
        return self._working(heard, [*(note for note in notes if notes[note]), *more_notes])

    def _power_fits_currents(self, reading: LoadReading) -> bool:
        if reading.power_kw is None or reading.current_a is None:
            return True
        power_a = abs(reading.power_kw) * 1000 / self.site.phase_voltage
        least, most = _WATTS_PER_VA
        # Phases that export cancel those that import.
        net_a, all_a = abs(sum(reading.current_a)), sum(map(abs, reading.current_a))
        return least * (net_a - _SMALL_LOADS_A) <= power_a <= most * (all_a + _SMALL_LOADS_A)


class MeterListener(ReadingsListener):
    def __init__(self, site: TransformerConfig, circuit_id: str | None, meter: MeterConfig) -> None:
        super().__init__(site, circuit_id, meter.kind)
        self._meter = meter_of(meter, site, circuit_id)
        self.is_polled = bool(self._meter.poll())

    def topics(self) -> dict[str, str]:
        return {topic: topic for topic in self._meter.topics()}

    def hear(self, key: str, message: Message, now: Now) -> None:
        meter = self._meter
        sample = None if message.retained else meter.take(key, message.payload, now)
        if sample is not None:
            voltage_v = sample.voltage_v[: len(meter.config.phases)]
            self._take(meter.checked_reading(sample), now, voltage_v)

    def finding(self, unknown_topics: list[str]) -> Finding:
        meter = self._meter
        if self._latest is not None:
            return self._assess(*self._latest)
        others = bases(unknown_topics, meter.typical_endings)
        hint = meter.setup_hint
        if self.is_polled:
            hint += "; a steady load may show only when the daemon polls, so try with it running"
        return self._silent(meter.topics()[:2], meter.config.topic, others, hint)


class NativeMeterListener(ReadingsListener):
    def __init__(self, site: TransformerConfig, circuit_id: str | None, base: str) -> None:
        super().__init__(site, circuit_id, "native")
        self._topic = f"{base}/circuit/{circuit_id}/load" if circuit_id else f"{base}/load"

    def topics(self) -> dict[str, str]:
        return {self._topic: "load"}

    def hear(self, key: str, message: Message, now: Now) -> None:
        reading = messages.parse(messages.Load, message.payload).event(self._circuit_id or "")
        if not message.retained and isinstance(reading, LoadReading):
            self._take(reading, now)

    def finding(self, unknown_topics: list[str]) -> Finding:
        if self._latest is not None:
            return self._assess(*self._latest)
        hint = "publish the load there, or name your meter in a `meter` table"
        return self._silent([self._topic], self._topic, [], hint)

"""What the chargers and meters of one transformer report during an exercise. Times are steady."""

from collections import defaultdict
from typing import NamedTuple

from controller.config.transformer import TransformerConfig
from controller.model import events
from controller.model.history import OpenStay
from controller.model.time import Now

DRAWING_A = 1.0


class CarReport(NamedTuple):
    at_s: float
    current_a: float
    """On its most loaded phase. From the power alone, the least that this can be."""
    power_kw: float
    terminals_a: tuple[float, ...] | None
    limit_a: float | None
    is_measured: bool
    """Otherwise the adapter may have worked the draw out from the limit."""


class MeterReading(NamedTuple):
    at_s: float
    """When it arrived."""
    power_kw: float | None
    current_a: tuple[float, float, float] | None


class Recording:
    def __init__(self, site: TransformerConfig) -> None:
        self.site = site
        self.stays: dict[str, OpenStay] = {}
        self.reports: dict[str, list[CarReport]] = defaultdict(list)
        self.conditions: dict[str, events.ChargerCondition] = {}
        self.ended: dict[str, list[str]] = defaultdict(list)
        """By charger, a description of each stay that has ended."""
        self.problems: dict[str, str] = {}
        """By kind, what the adapters say of anything but a charger."""
        metered = [None] * site.metered + [each.id for each in site.circuit if each.has_meter]
        self.readings: dict[str | None, list[MeterReading]] = {each: [] for each in metered}
        """By circuit; the main meter has None."""
        self._chargers = {each.id: each for each in site.charger}

    def take(self, event: events.Event, now: Now) -> None:
        match event:
            case events.LoadReading() if event.circuit_id in self.readings:
                reading = MeterReading(now.steady_s, event.power_kw, event.current_a)
                self.readings[event.circuit_id].append(reading)
            case events.Connected():
                arrival_s = event.time_s or now.utc_s
                self.stays[event.charger_id] = OpenStay(event.session, arrival_s, 0.0, event.driver)
            case events.Telemetry():
                self.reports[event.charger_id].append(self._report(event, now))
            case events.Disconnected():
                self._end(event)
            case events.ChargerCondition():
                self.conditions[event.charger_id] = event

    def latest(self, charger_id: str) -> CarReport | None:
        """None while it has no car."""
        reports = self.reports[charger_id]
        return reports[-1] if reports and charger_id in self.stays else None

    def is_online(self, charger_id: str) -> bool:
        return charger_id in self.conditions and self.conditions[charger_id].online

    def problem(self, charger_id: str) -> str | None:
        return self.conditions[charger_id].problem if charger_id in self.conditions else None

    def fresh_reading(self, circuit_id: str | None, now_s: float) -> MeterReading | None:
        latest = self.readings.get(circuit_id, [])[-1:]
        is_fresh = latest and now_s - latest[0].at_s <= self.site.meter_timeout_s
        return latest[0] if is_fresh else None

    def meters_above(self, charger_id: str) -> list[str | None]:
        circuits = self.site.circuits_above(self._chargers[charger_id].circuit)
        return [each for each in (None, *(c.id for c in circuits)) if each in self.readings]

    def meter_name(self, circuit_id: str | None) -> str:
        return f"the meter of {circuit_id or self.site.id}"

    def _report(self, event: events.Telemetry, now: Now) -> CarReport:
        charger, currents_a = self._chargers[event.charger_id], event.current_a
        volts = (charger.voltage or self.site.phase_voltage) * (
            3 if len(charger.phases) == 3 else 1
        )
        return CarReport(
            at_s=now.steady_s - max(now.utc_s - (event.time_s or now.utc_s), 0.0),
            current_a=max(currents_a) if currents_a else event.power_kw * 1000 / volts,
            power_kw=event.power_kw,
            terminals_a=currents_a if currents_a and len(currents_a) == 3 else None,
            limit_a=event.limit_a,
            is_measured=event.time_s is not None
            and (bool(currents_a) or event.energy_kwh is not None),
        )

    def _end(self, event: events.Disconnected) -> None:
        stay = self.stays.get(event.charger_id)
        if stay is None or event.session not in (None, stay.session):
            return
        del self.stays[event.charger_id]
        self.reports[event.charger_id].clear()
        facts = [stay.session, *([f"driver {stay.driver}"] if stay.driver else [])]
        if event.energy_kwh is not None and event.counter_starts_kwh:
            facts.append(f"{event.energy_kwh - event.counter_starts_kwh[0]:.2f} kWh")
        self.ended[event.charger_id].append(", ".join(facts))

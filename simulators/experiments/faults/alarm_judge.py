"""An alarm must have a cause in the plant, or operators learn to ignore them all."""

from controller.model.status import Alert
from simulators.experiments.faults import allowances
from simulators.experiments.faults.night import START_S, Night
from simulators.experiments.faults.schedule import SILENCES_A_CHARGER, SILENCES_ALL, Kind
from simulators.experiments.faults.wiring_judge import WiringJudge
from simulators.plant.car import Car

_SAMPLE_S = 60.0
_FORECASTS = ("short", "phases-unknown")
"""These state what the controller expects or lacks, which the plant cannot contradict."""


class AlarmJudge:
    def __init__(self, night: Night, wiring: WiringJudge) -> None:
        self.false_alarms: dict[tuple[str, str | None], str] = {}
        self._night = night
        self._wiring = wiring
        self._idle_s: dict[str, float] = {}
        self._left_s: dict[str, float] = {}
        night.plant.when_leaving.append(self._note_leaving)
        night.plant.observers.append(self._observe)
        night.at(night.now_s + _SAMPLE_S, self._sample)

    def _observe(self, _start_s: float, end_s: float) -> None:
        for name, car in self._night.plant.cars.items():
            if not car.charging_kw:
                self._idle_s[name] = end_s

    def _note_leaving(self, car: Car) -> None:
        self._left_s[car.visit.charger_id] = car.visit.departure_s

    def _sample(self) -> None:
        night = self._night
        night.at(night.now_s + _SAMPLE_S, self._sample)
        if night.aggregator is None:
            return
        night.advance_plant()
        for alert in night.aggregator.status(night.now).health.problems:
            if alert.kind not in _FORECASTS and not self._has_cause(alert):
                text = f"false alarm at {night.now_s - START_S:.0f} s: {alert.message}"
                self.false_alarms.setdefault((alert.kind, alert.charger_id), text)

    def _has_cause(self, alert: Alert) -> bool:
        night, name = self._night, alert.charger_id or ""
        recently_s = night.now_s - allowances.HIDDEN_RISE_S
        faults = {
            each.kind
            for each in night.faults
            if each.start_s <= night.now_s and each.end_s >= recently_s
            if each.kind not in SILENCES_A_CHARGER or each.charger_id == name
        }
        is_cut_off = bool(faults & {*SILENCES_ALL, *SILENCES_A_CHARGER, Kind.DISORDER})
        meters = [meter.behaviour for meter in night.plant.meters.values()]
        car = night.plant.cars.get(name)
        match alert.kind:
            case "meter-silent" | "meter-wrong":
                has_bad_clock = any(each.stamps_time and each.clock_error_s for each in meters)
                is_new = recently_s < START_S or Kind.CLOCK_WRONG in faults
                has_failed = bool(faults & {Kind.METER_SILENT, Kind.METER_WRONG})
                return has_failed or is_cut_off or (has_bad_clock and is_new)
            case "meter-late":
                stalled = any(
                    each.start_s <= night.now_s
                    for each in night.faults
                    if each.kind is Kind.METER_WRONG
                )
                return stalled or any(each.lag_s > night.site.meter_lag_s for each in meters)
            case "overload":
                return self._wiring.overloaded_s > recently_s or Kind.METER_WRONG in faults
            case "planner":
                return bool(faults & {Kind.SOLVER_HANGS, Kind.SOLVER_DIES})
            case "charger-removed":
                return alert.charger_id not in {each.id for each in night.setup.transformer.charger}
        if is_cut_off or self._left_s.get(name, 0.0) > night.now_s - allowances.NETWORK_S:
            return True
        if car is None:
            return False
        behaviour = car.visit.behaviour
        match alert.kind:
            case "not-drawing":
                return self._idle_s.get(name, 0.0) > recently_s
            case "overdraw" | "unsteady":
                is_odd = behaviour.overdraws or behaviour.late_cut_s or behaviour.stale_power_s
                return bool(is_odd) or Kind.SETPOINTS_LOST in faults
            case "power-reading":
                return behaviour.stale_power_s > 0
        return False

"""Judging a night on all three aims, by the plant's own account."""

from dataclasses import dataclass, field

from controller.model.time import HOUR_S
from simulators.experiments.faults.alarm_judge import AlarmJudge
from simulators.experiments.faults.bill_judge import BillJudge
from simulators.experiments.faults.driver_judge import DriverJudge
from simulators.experiments.faults.night import Night
from simulators.experiments.faults.wiring_judge import WiringJudge
from simulators.plant.car import Car


@dataclass
class Verdict:
    nights: int = 0
    stays: int = 0
    stays_served: int = 0
    base_load_overloads: int = 0
    """Spells in which some limit was exceeded; all were cleared in time unless `breaches` says."""
    metered_kwh: float = 0.0
    billed_kwh: float = 0.0
    withheld_kwh: float = 0.0
    """From cars that could not wait, while room was free."""
    starts: int = 0
    worst_starts_per_hour: float = 0.0
    false_alarms: int = 0
    worst_error_sound_counter_kwh: float = 0.0
    worst_error_faulty_counter_kwh: float = 0.0
    worst_error_cost: float = 0.0
    nights_with_a_breach: int = 0
    breaches: list[str] = field(default_factory=list)

    def add(self, other: "Verdict") -> None:
        for name, theirs in vars(other).items():
            ours = getattr(self, name)
            setattr(self, name, max(ours, theirs) if name.startswith("worst") else ours + theirs)


def judge_night(seed: int, *, without_limit: bool = False, neutral: bool = True) -> Verdict:
    verdict = judge(Night(seed, without_limit=without_limit, neutral=neutral))
    verdict.breaches = [f"night {seed}: {breach}" for breach in verdict.breaches]
    return verdict


def judge(night: Night) -> Verdict:
    """Plays the night."""
    wiring, drivers, bills = WiringJudge(night), DriverJudge(night), BillJudge(night)
    alarms = AlarmJudge(night, wiring)
    left: list[Car] = []
    night.plant.when_leaving.append(left.append)
    night.play()

    account = night.plant.account
    verdict = Verdict(
        nights=1,
        stays=account.sessions,
        stays_served=account.sessions_served,
        base_load_overloads=wiring.overloads,
        billed_kwh=sum(receipt.energy_kwh for receipt in night.disk.receipts),
        false_alarms=len(alarms.false_alarms),
        breaches=[*wiring.breaches.values(), *bills.miscounted(), *alarms.false_alarms.values()],
    )
    for car in left:
        visit, error = car.visit, bills.error(car)
        starts, hours = (
            drivers.starts[visit.session],
            (visit.departure_s - visit.arrival_s) / HOUR_S,
        )
        is_sound = visit.behaviour.counter == "sound"
        verdict.add(
            Verdict(
                metered_kwh=car.energy_kwh + car.standby_kwh,
                withheld_kwh=drivers.withheld_kwh[visit.session],
                starts=starts,
                worst_starts_per_hour=starts / max(hours, 1.0),
                worst_error_sound_counter_kwh=error.energy_kwh * is_sound,
                worst_error_faulty_counter_kwh=error.energy_kwh * (not is_sound),
                worst_error_cost=error.cost,
                breaches=[*drivers.breaches(car), *error.breaches],
            )
        )
    verdict.nights_with_a_breach = int(bool(verdict.breaches))
    return verdict

"""Judging nights by the plant's own account."""

from collections import Counter
from dataclasses import dataclass, field

from controller.model.time import HOUR_S
from simulators.experiments.faults.night import START_S, Night
from simulators.experiments.faults.schedule import SILENCES_A_CHARGER, Kind
from simulators.plant.car import Car

_EXACT_KWH = 0.001
_ESTIMATE_KWH = 0.1
_SILENCES_ALL = {Kind.BROKER_DOWN, Kind.DAEMON_KILLED, Kind.DISORDER}


@dataclass
class Verdict:
    nights: int = 0
    stays: int = 0
    stays_served: int = 0
    base_load_overloads: int = 0
    """Spells in which some limit was exceeded; all were cleared in time unless `breaches` says."""
    metered_kwh: float = 0.0
    billed_kwh: float = 0.0
    worst_error_sound_counter_kwh: float = 0.0
    worst_error_faulty_counter_kwh: float = 0.0
    breaches: list[str] = field(default_factory=list)

    def add(self, other: "Verdict") -> None:
        for name, theirs in vars(other).items():
            ours = getattr(self, name)
            setattr(self, name, max(ours, theirs) if name.startswith("worst") else ours + theirs)


def judge_night(seed: int, *, without_limit: bool = False) -> Verdict:
    night = Night(seed, without_limit=without_limit)
    night.play()
    account = night.plant.account
    verdict = Verdict(1, account.sessions, account.sessions_served)
    breaches = []
    for conductor in night.feeder.conductors:
        verdict.base_load_overloads += conductor.overloads
        if conductor.first_caused_s is not None:
            breaches.append(
                f"{conductor.name} overloaded at {conductor.first_caused_s - START_S:.1f} s"
            )

    bills = Counter(receipt.session for receipt in night.disk.receipts)
    breaches += [
        f"{each} billed {bills[each]} times"
        for each in sorted(night.acknowledged)
        if bills[each] != 1
    ]
    billed_kwh = {receipt.session: receipt.energy_kwh for receipt in night.disk.receipts}
    for car in night.left:
        session = car.visit.session
        error_kwh = abs(billed_kwh.get(session, 0.0) - car.energy_kwh)
        verdict.metered_kwh += car.energy_kwh
        verdict.billed_kwh += billed_kwh.get(session, 0.0)
        sound = night.quirks[session].counter == "sound"
        name = f"worst_error_{'sound' if sound else 'faulty'}_counter_kwh"
        setattr(verdict, name, max(getattr(verdict, name), error_kwh))
        if error_kwh > (_EXACT_KWH if sound else _ESTIMATE_KWH + _unseen_kwh(night, car)):
            breaches.append(f"{session} billed {error_kwh:.3f} kWh off its {car.energy_kwh:.3f}")
    verdict.breaches = [f"night {seed}: {breach}" for breach in breaches]
    return verdict


def _unseen_kwh(night: Night, car: Car) -> float:
    """What the car could draw while its reports did not arrive. No counter means no way to know."""
    visit = car.visit
    unseen_s = sum(
        max(min(fault.end_s + 30, visit.departure_s) - max(fault.start_s - 60, visit.arrival_s), 0)
        for fault in night.faults
        if fault.kind in _SILENCES_ALL
        or (fault.kind in SILENCES_A_CHARGER and fault.charger_id == visit.charger_id)
    )
    return visit.max_kw * unseen_s / HOUR_S

"""How soon one transformer answers an overload, and a car that is plugged in."""

import time

from benchmarks.figures import Figure, Sizes, check, latency
from benchmarks.fleet import ECHO, Fleet
from benchmarks.rig import Rig, any_running, running_rig

_ATTEMPTS_PER_ROUND = 10
_SOLVE_BEGINS_WITHIN_S = 2.0
_CROWDED_KW_PER_CAR = 3.0


def reaction(sizes: Sizes) -> list[Figure]:
    cuts_s, echoes_s, outlasted = [], [], 0
    with running_rig(sizes.cars) as rig:
        rig.fleet.fill(sizes.cars, at_once=True)
        rig.charge_all()
        for _ in range(sizes.rounds):
            cut_s, still_solving = _cut_during_a_solve(rig)
            cuts_s.append(cut_s)
            outlasted += still_solving
            rig.recover()
            rig.settle()
            echoes_s.append(_round_trip_s(rig.fleet))
        rig.check_nothing_refused()
    return [
        latency(
            f"Overload reading to the last of {sizes.cars} lowered setpoints, during a solve",
            cuts_s,
            50,
            f"the solve outlasted {outlasted} of them",
        ),
        latency("Mosquitto's bare round trip", echoes_s),
    ]


def connect(sizes: Sizes) -> list[Figure]:
    with running_rig(sizes.cars, kw_per_car=_CROWDED_KW_PER_CAR) as rig:
        fleet, newcomers = rig.fleet, []
        fleet.fill(sizes.cars, at_once=False)
        for number in range(sizes.rounds):
            fleet.disconnect(next(iter(fleet.cars.values())))
            rig.settle()
            newcomers.append(fleet.connect(fleet.garages[0], f"new-{number}", at_once=False))
            fleet.link.run_until(
                lambda: newcomers[-1].first_setpoint_s and newcomers[-1].first_plan_s,
                "a newcomer's setpoint and plan",
            )
        rig.check_nothing_refused()
    setpoints_s = [car.first_setpoint_s - car.connected_s for car in newcomers]
    plans_s = [car.first_plan_s - car.connected_s for car in newcomers]
    return [
        latency(f"Connect to first setpoint, {sizes.cars} cars", setpoints_s, 50),
        latency(f"Connect to its plan, {sizes.cars} cars", plans_s, 1000),
    ]


def _cut_during_a_solve(rig: Rig) -> tuple[float, bool]:
    """Its time, and whether the solver was still at work afterwards."""
    fleet, workers, solving = rig.fleet, rig.workers(), False
    topic = next(iter(fleet.cars))
    for _ in range(_ATTEMPTS_PER_ROUND):
        rig.settle()
        fleet.link.send(f"{topic}/request", {"departure": fleet.some_departure()}, qos=1)
        if solving := fleet.link.run_for(_SOLVE_BEGINS_WITHIN_S, lambda: any_running(workers)):
            break
    check(solving, "no solver was seen running")
    return rig.cut_all(), any_running(workers)


def _round_trip_s(fleet: Fleet) -> float:
    sent_s = time.monotonic()
    fleet.link.send(ECHO, {"power_kw": 0.0})
    fleet.link.run_until(lambda: fleet.echoed_s >= sent_s, "the broker's echo")
    return fleet.echoed_s - sent_s

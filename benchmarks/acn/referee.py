"""Playing stays in ACN-Sim, and the most energy that its own constraints allow for them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations
from zoneinfo import ZoneInfo

import cvxpy as cp
import numpy as np
from acnportal import acnsim, algorithms
from acnportal.signals.tariffs import TimeOfUseTariff
from scipy import sparse

from benchmarks.acn.algorithm import PERIOD_S
from benchmarks.acn.sites import MAX_KW, VOLTS
from benchmarks.figures import check
from controller.model.curves import Series
from controller.model.prices import Prices
from controller.model.time import HOUR_S
from simulators.plant.plant import SERVED_WITHIN_KWH
from simulators.plant.visits import Visit

TIMEZONE = ZoneInfo("America/Los_Angeles")
_TARIFF = TimeOfUseTariff("sce_tou_ev_4_march_2019")


@dataclass(frozen=True)
class Outcome:
    sessions: int
    sessions_served: int
    wanted_kwh: float
    delivered_kwh: float
    peak_kw: float
    cost: float
    peak_cost: float
    bill: float
    highest_loading_percent: float
    overloaded_minutes: int


def tariff_prices(start: datetime, days: int) -> Prices:
    hours = (days + 31) * 24
    edges_s = start.timestamp() + np.arange(hours + 1) * HOUR_S
    return Prices(
        Series(edges_s[:-1], edges_s[1:], np.array(_TARIFF.get_tariffs(start, hours, 60))),
        peak_per_kw=_TARIFF.get_demand_charge(start),
        peak_interval_s=PERIOD_S,
    )


def least_laxity_first() -> algorithms.BaseAlgorithm:
    return algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)


def simulate(
    network: acnsim.ChargingNetwork,
    visits: Sequence[Visit],
    start: datetime,
    algorithm: algorithms.BaseAlgorithm,
) -> Outcome:
    def plug_in(visit: Visit) -> acnsim.PluginEvent:
        arrival, departure = (
            round((at_s - start.timestamp()) / PERIOD_S)
            for at_s in (visit.arrival_s, visit.departure_s)
        )
        battery = acnsim.Battery(visit.energy_kwh, 0, MAX_KW)
        car = acnsim.EV(
            arrival, departure, visit.energy_kwh, visit.charger_id, visit.session, battery
        )
        return acnsim.PluginEvent(arrival, car)

    events = acnsim.EventQueue([plug_in(visit) for visit in visits])
    simulation = acnsim.Simulator(
        network, algorithm, events, start, PERIOD_S / 60, {"tariff": _TARIFF}, verbose=False
    )
    simulation.run()
    # ACN-Sim only warns of an overload. Pilots count, whether or not a car drew them.
    both = (simulation.pilot_signals, simulation.charging_rates)
    currents_a = np.maximum(*(np.abs(network.constraint_current(each)) for each in both))
    loading = currents_a / network.magnitudes[:, None]
    cars = simulation.ev_history.values()
    energy_cost = float(acnsim.energy_cost(simulation))
    peak_cost = float(acnsim.demand_charge(simulation))
    return Outcome(
        sessions=len(cars),
        sessions_served=sum(bool(car.remaining_demand <= SERVED_WITHIN_KWH) for car in cars),
        wanted_kwh=float(acnsim.total_energy_requested(simulation)),
        delivered_kwh=float(acnsim.total_energy_delivered(simulation)),
        peak_kw=float(acnsim.aggregate_power(simulation).max()),
        cost=energy_cost,
        peak_cost=peak_cost,
        bill=energy_cost + peak_cost,
        highest_loading_percent=float(100 * loading.max()),
        overloaded_minutes=int((loading > 1 + 1e-6).any(axis=0).sum()) * PERIOD_S // 60,
    )


def hindsight_kwh(
    network: acnsim.ChargingNetwork, visits: Sequence[Visit], *, whole_amperes: bool = False
) -> float:
    """With every stay known, and the exact size of each of ACN-Sim's phasor sums.

    With `whole_amperes` it is an upper bound, since only each transformer's sums are whole.
    """
    stays_s = np.array([(each.arrival_s, each.departure_s) for each in visits])
    edges_s = np.unique(stays_s)
    car, span = np.nonzero((stays_s[:, :1] <= edges_s[:-1]) & (edges_s[1:] <= stays_s[:, 1:]))
    station = np.array([network.station_ids.index(each.charger_id) for each in visits])[car]
    cells, spans = np.arange(len(car)), len(edges_s) - 1
    kwh_per_a = np.diff(edges_s)[span] / HOUR_S * VOLTS / 1000
    current_a = cp.Variable(len(cells), bounds=[0, MAX_KW * 1000 / VOLTS])
    by_car = sparse.csr_array((kwh_per_a, (car, cells)), (len(visits), len(cells)))
    rules = [by_car @ current_a <= np.array([each.energy_kwh for each in visits])]
    phasors = np.exp(1j * np.radians([network.phase_angles[each] for each in network.station_ids]))
    for row, most_a in zip(network.constraint_matrix, network.magnitudes, strict=True):
        sums = sparse.csr_array(((row * phasors)[station], (span, cells)), (spans, len(cells)))
        sums = sums[np.flatnonzero(abs(sums).sum(axis=1) * MAX_KW * 1000 / VOLTS > most_a)]
        if sums.shape[0]:
            parts = cp.vstack([sums.real @ current_a, sums.imag @ current_a])
            rules.append(cp.norm(parts, axis=0) <= most_a)
    for is_counted, most_a in _whole_sums_a(network, phasors) if whole_amperes else ():
        sums = sparse.csr_array((1.0 * is_counted[station], (span, cells)), (spans, len(cells)))
        rules.append(sums @ current_a <= most_a)
    program = cp.Problem(cp.Maximize(kwh_per_a @ current_a), rules)
    program.solve(solver=cp.CLARABEL, direct_solve_method="qdldl")
    check(program.status in cp.settings.SOLUTION_PRESENT, f"hindsight ended as {program.status}")
    return float(program.value)


def _whole_sums_a(
    network: acnsim.ChargingNetwork, phasors: np.ndarray
) -> Iterator[tuple[np.ndarray, int]]:
    """Stations on one, two or three pairs of a transformer, and the most whole amperes for them.

    The limits are convex and treat all pairs alike, so the most even split allows the most.
    """
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, label in enumerate(network.constraint_index):
        if found := re.match("(.*)(Primary|Secondary)", label):
            rows_of[found[1]].append(row)
    for rows in rows_of.values():
        matrix, most_a = network.constraint_matrix[rows] * phasors, network.magnitudes[rows]
        pairs = [matrix.any(axis=0) & (phasors == each) for each in np.unique(phasors)]
        for chosen in (each for size in (1, 2, 3) for each in combinations(pairs, size)):
            per_a, size = matrix[:, [pair.argmax() for pair in chosen]], len(chosen)
            total_a = 0
            while (abs(per_a @ ((total_a + 1 + np.arange(size)) // size)) <= most_a + 1e-9).all():
                total_a += 1
            yield np.any(chosen, axis=0), total_a

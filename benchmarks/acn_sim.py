"""Ampherd as a scheduling algorithm in Caltech's ACN-Sim, beside that simulator's own.

    python benchmarks/acn_sim.py jpl-2019.csv.gz

ACN-Sim plays the cars and the JPL garage's wiring, and makes the bill. Needs the `benchmark` extra.
"""

import argparse
import math
import re
import sys
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from acnportal import acnsim, algorithms
from acnportal.acnsim.interface import SessionInfo
from acnportal.signals.tariffs import TimeOfUseTariff

from controller.cli.shell import print_json, print_table
from controller.control.aggregator import Command, Setup
from controller.inputs.sessions import read_sessions
from controller.model.commands import Setpoint
from controller.model.curves import Series
from controller.model.errors import InputError
from controller.model.prices import Prices
from controller.model.site import Charger, Circuit, Transformer
from controller.model.time import DAY_S, HOUR_S, to_iso
from simulators.experiments.replay.garage import Garage, build_garage
from simulators.experiments.replay.play import controlled_site
from simulators.plant.plant import SERVED_WITHIN_KWH
from simulators.plant.visits import Visit

TIMEZONE = ZoneInfo("America/Los_Angeles")
TARIFF = TimeOfUseTariff("sce_tou_ev_4_march_2019")
PERIOD_S = 60
VOLTS = 208
MAX_KW = 32 * VOLTS / 1000
TRANSFORMERS_KW = 45 + 150
LEARN_DAYS = 28
PHASES_BY_ANGLE = {30: ("L1", "L2"), -90: ("L2", "L3"), 150: ("L3", "L1")}


class Ampherd(algorithms.BaseAlgorithm):
    """Each period, the aggregator hears what ACN-Sim measured, and its setpoints become pilots."""

    def __init__(self, garage: Garage) -> None:
        super().__init__()
        self.max_recompute = 1
        self._start_s = garage.start_s
        # A plant without cars: it is only the clock here.
        self.site = controlled_site(replace(garage, visits=[]).new_plant(), garage)
        self.site.listeners.append(self._hear)
        self._plugged_in: dict[str, SessionInfo] = {}
        self._setpoints: dict[str, Setpoint] = {}

    def schedule(self, active_sessions: list[SessionInfo]) -> dict[str, list[float]]:
        period = self.interface.current_time
        self.site.plant.now_s = self._time_s(period)
        active = {each.session_id: each for each in active_sessions}
        amperes = self.interface.last_actual_charging_rate
        load_kw = 0.0
        for session, known in list(self._plugged_in.items()):
            # ACN-Sim stops listing a car once it is full or has left.
            energy_kwh = known.requested_energy
            if session in active:
                self._plugged_in[session] = active[session]
                energy_kwh = active[session].energy_delivered
            if period >= known.departure:
                del self._plugged_in[session]
                self._send("disconnect", known)
                continue
            power_kw = amperes.get(session, 0.0) * VOLTS / 1000
            sequence = self._setpoints[session].sequence if session in self._setpoints else 0
            self._send(
                "telemetry", known, power_kw=power_kw, energy_kwh=energy_kwh, sequence=sequence
            )
            load_kw += power_kw
        for session, car in active.items():
            if session not in self._plugged_in:
                self._plugged_in[session] = car
                departure = to_iso(self._time_s(car.estimated_departure))
                self._send("connect", car, departure=departure, energy_kwh=car.requested_energy)
                self._send("telemetry", car, power_kw=0.0, energy_kwh=0.0)
        self.site.deliver(("load", "", {"power_kw": load_kw}))
        self.site.step()
        return {
            car.station_id: [self._setpoints[session].current_a]
            for session, car in active.items()
            if session in self._setpoints
        }

    def _time_s(self, period: int) -> float:
        return self._start_s + period * PERIOD_S

    def _send(self, kind: str, car: SessionInfo, **payload: object) -> None:
        self.site.deliver((kind, car.station_id, {"session": car.session_id, **payload}))

    def _hear(self, command: Command) -> None:
        if isinstance(command, Setpoint):
            self._setpoints[command.session] = command


def jpl_site() -> Transformer:
    """ACN-Sim's JPL network as an installer would configure it: panels within transformers."""
    network = acnsim.sites.jpl_acn()
    stations = np.array(network.station_ids)
    members: dict[str, set[str]] = {}
    ratings_a: dict[str, float] = {}
    limits = zip(
        network.constraint_index, network.constraint_matrix, network.magnitudes, strict=True
    )
    for name, row, rating_a in limits:
        # The primary sides are rated far above what their secondaries allow.
        if "Primary" not in name:
            circuit = re.sub(r"\W+", "-", name.rsplit(" ", 1)[0])
            members.setdefault(circuit, set()).update(stations[row != 0].tolist())
            ratings_a[circuit] = float(rating_a)

    def innermost(inside: set[str]) -> str | None:
        around = (name for name in members if inside < members[name])
        return min(around, key=lambda name: len(members[name]), default=None)

    return Transformer(
        id="jpl",
        capacity_kw=TRANSFORMERS_KW,
        voltage=120,
        circuit=[
            Circuit(id=name, parent=innermost(members[name]), max_current_a=ratings_a[name])
            for name in members
        ],
        charger=[
            Charger(
                id=name, circuit=innermost({name}), phases=PHASES_BY_ANGLE[angle], voltage=VOLTS
            )
            for name, angle in network.phase_angles.items()
        ],
    )


def jpl_garage(sessions: Path, start: datetime, days: int) -> Garage:
    start_s, hours = start.timestamp(), (days + 31) * 24
    edges_s = start_s + np.arange(hours + 1) * HOUR_S
    prices = Prices(
        Series(edges_s[:-1], edges_s[1:], np.array(TARIFF.get_tariffs(start, hours, 60))),
        peak_per_kw=TARIFF.get_demand_charge(start),
        peak_interval_s=PERIOD_S,
    )
    found = read_sessions(
        sessions,
        timezone=TIMEZONE,
        start_s=start_s - LEARN_DAYS * DAY_S,
        end_s=(start + timedelta(days=days)).timestamp(),
    )
    records = [
        replace(each, arrival_s=arrival_s, departure_s=departure_s, driver=None)
        for each in found.records
        if (arrival_s := math.ceil(each.arrival_s / PERIOD_S) * PERIOD_S)
        < (departure_s := math.floor(each.departure_s / PERIOD_S) * PERIOD_S)
    ]
    site = jpl_site()
    garage = build_garage(Setup(site, prices, TIMEZONE), records, start_s, MAX_KW)
    stations = {charger.id for charger in site.charger}
    if not garage.visits or any(visit.charger_id not in stations for visit in garage.visits):
        raise InputError(f"{sessions}: these days need charges at JPL's stations, one at a time")
    return garage


def simulate(garage: Garage, start: datetime, algorithm: algorithms.BaseAlgorithm) -> dict:
    def plug_in(visit: Visit) -> acnsim.PluginEvent:
        arrival, departure = (
            round((at_s - garage.start_s) / PERIOD_S)
            for at_s in (visit.arrival_s, visit.departure_s)
        )
        battery = acnsim.Battery(visit.energy_kwh, 0, MAX_KW)
        car = acnsim.EV(
            arrival, departure, visit.energy_kwh, visit.charger_id, visit.session, battery
        )
        return acnsim.PluginEvent(arrival, car)

    network = acnsim.sites.jpl_acn()
    events = acnsim.EventQueue([plug_in(visit) for visit in garage.visits])
    simulation = acnsim.Simulator(
        network, algorithm, events, start, PERIOD_S / 60, {"tariff": TARIFF}, verbose=False
    )
    simulation.run()
    # ACN-Sim only warns of an overload. Pilots count, whether or not a car drew them.
    currents_a = np.abs(network.constraint_current(simulation.pilot_signals))
    loading = currents_a / network.magnitudes[:, None]
    cars = simulation.ev_history.values()
    energy_cost = float(acnsim.energy_cost(simulation))
    peak_cost = float(acnsim.demand_charge(simulation))
    return {
        "sessions": len(cars),
        "sessions_served": sum(bool(car.remaining_demand <= SERVED_WITHIN_KWH) for car in cars),
        "wanted_kwh": float(acnsim.total_energy_requested(simulation)),
        "delivered_kwh": float(acnsim.total_energy_delivered(simulation)),
        "peak_kw": float(acnsim.aggregate_power(simulation).max()),
        "cost": energy_cost,
        "peak_cost": peak_cost,
        "bill": energy_cost + peak_cost,
        "highest_loading_percent": float(100 * loading.max()),
        "overloaded_minutes": int((loading > 1 + 1e-6).any(axis=0).sum()) * PERIOD_S // 60,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sessions", type=Path, help="charging records of the JPL site")
    parser.add_argument("--from", dest="day", type=date.fromisoformat, default=date(2019, 7, 8))
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    start = datetime.combine(arguments.day, time(), TIMEZONE)
    try:
        garage = jpl_garage(arguments.sessions, start, arguments.days)
    except InputError as error:
        parser.error(str(error))
    ampherd = Ampherd(garage)
    rival = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
    results = {
        "ampherd": simulate(garage, start, ampherd),
        "least-laxity": simulate(garage, start, rival),
    }
    if arguments.json:
        print_json(results)
    else:
        rows = ([key, *(each[key] for each in results.values())] for key in results["ampherd"])
        print_table(["", *(f"{name}>" for name in results)], rows)
    if ampherd.site.refused:
        sys.exit(f"error: the aggregator refused {ampherd.site.refused} messages")


if __name__ == "__main__":
    main()

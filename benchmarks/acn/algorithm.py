"""The aggregator as one of ACN-Sim's scheduling algorithms."""

from dataclasses import replace

from acnportal import algorithms
from acnportal.acnsim.interface import SessionInfo

from benchmarks.acn.sites import VOLTS
from controller.control.aggregator import Command
from controller.model.commands import Setpoint
from controller.model.time import to_iso
from simulators.experiments.replay.garage import Garage
from simulators.experiments.replay.play import controlled_site

PERIOD_S = 60
_MOST_EXCHANGES = 6


class Ampherd(algorithms.BaseAlgorithm):
    """Each period, the aggregator hears what ACN-Sim measured, and its setpoints become pilots.

    ACN-Sim's cars follow at once. So they confirm a cut within the period, and its room is reused.
    """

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
        period, site = self.interface.current_time, self.site
        site.plant.now_s = self._time_s(period)
        active = {each.session_id: each for each in active_sessions}
        self._come_and_go(active, period)
        pilots_a = self._pilots_a(active)
        for _ in range(_MOST_EXCHANGES):
            self._report(active, pilots_a)
            site.step()
            before_a, pilots_a = pilots_a, self._pilots_a(active)
            if pilots_a == before_a:
                break
            site.plant.now_s += site.pace.reaction_s
        return {active[session].station_id: [amperes] for session, amperes in pilots_a.items()}

    def _come_and_go(self, active: dict[str, SessionInfo], period: int) -> None:
        for session, car in list(self._plugged_in.items()):
            if period >= car.departure:
                self._send("disconnect", self._plugged_in.pop(session))
        for session, car in active.items():
            if session not in self._plugged_in:
                departure = to_iso(self._time_s(car.estimated_departure))
                self._send("connect", car, departure=departure, energy_kwh=car.requested_energy)
            self._plugged_in[session] = car

    def _report(self, active: dict[str, SessionInfo], pilots_a: dict[str, int]) -> None:
        for session, car in self._plugged_in.items():
            setpoint = self._setpoints.get(session)
            self._send(
                "telemetry",
                car,
                power_kw=pilots_a.get(session, 0) * VOLTS / 1000,
                # ACN-Sim stops listing a car once it is full.
                energy_kwh=car.energy_delivered if session in active else car.requested_energy,
                sequence=setpoint.sequence if setpoint else 0,
            )

    def _pilots_a(self, active: dict[str, SessionInfo]) -> dict[str, int]:
        return {
            session: (self._setpoints[session].current_a or 0) if session in self._setpoints else 0
            for session in active
        }

    def _time_s(self, period: int) -> float:
        return self._start_s + period * PERIOD_S

    def _send(self, kind: str, car: SessionInfo, **payload: object) -> None:
        self.site.deliver((kind, car.station_id, {"session": car.session_id, **payload}))

    def _hear(self, command: Command) -> None:
        if isinstance(command, Setpoint):
            self._setpoints[command.session] = command

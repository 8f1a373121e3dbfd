"""One policy on one garage, and the plant's account of it."""

from dataclasses import dataclass
from random import Random
from typing import Self, assert_never

from controller.control.aggregator import Aggregator
from controller.model.time import HOUR_S
from simulators.experiments.faults.allowances import recovery_s
from simulators.experiments.parallel import Progress
from simulators.experiments.replay import rules
from simulators.experiments.replay.garage import Garage
from simulators.experiments.replay.hindsight import play_hindsight
from simulators.experiments.replay.policy import Policy
from simulators.experiments.replay.trace import Trace
from simulators.plant.meter import Meter, MeterBehaviour
from simulators.plant.network import Network
from simulators.plant.plant import Plant
from simulators.plant.virtual_time import VirtualSite


@dataclass(frozen=True)
class Figures:
    sessions: int
    sessions_served: int
    wanted_kwh: float
    delivered_kwh: float
    cost: float
    cost_per_kwh: float | None
    monthly_peaks_kw: dict[str, float]
    """The highest mean over the tariff's interval, which `peak_cost` is charged on."""
    peak_cost: float
    solar_saving: float
    bill: float
    peak_kw: float
    overload_kwh: float
    """The cars' part of any load above the capacity."""
    caused_overload_kwh: float
    """Without the seconds that it takes to answer a rise of the base load."""
    phase_overload_ah: float
    """The same for all limits in amperes, added up."""
    pauses_per_stay: float

    @classmethod
    def of(cls, plant: Plant) -> Self:
        account, feeder = plant.account, plant.feeder
        return cls(
            sessions=account.sessions,
            sessions_served=account.sessions_served,
            wanted_kwh=account.wanted_kwh,
            delivered_kwh=account.delivered_kwh,
            cost=account.cost,
            cost_per_kwh=account.cost / account.delivered_kwh if account.delivered_kwh else None,
            monthly_peaks_kw=plant.peaks_kw,
            peak_cost=plant.peak_cost,
            solar_saving=plant.solar_saving,
            bill=account.cost + plant.peak_cost - plant.solar_saving,
            peak_kw=feeder.transformer.peak,
            overload_kwh=feeder.transformer.overload_h,
            caused_overload_kwh=feeder.transformer.caused_h,
            phase_overload_ah=sum((phase.caused_h for phase in feeder.conductors[1:]), 0.0),
            pauses_per_stay=account.pauses / account.sessions,
        )

    @property
    def bill_per_kwh(self) -> float | None:
        return self.bill / self.delivered_kwh if self.delivered_kwh else None

    @property
    def served_share(self) -> float:
        return self.sessions_served / self.sessions

    @property
    def energy_share(self) -> float:
        return self.delivered_kwh / self.wanted_kwh if self.wanted_kwh else 1.0


@dataclass(frozen=True)
class Run:
    garage: Garage
    policy: Policy
    traced: bool = False


@dataclass(frozen=True)
class PolicyResult:
    figures: Figures
    trace: Trace | None
    refused_messages: int


def play(run: Run, progress: Progress = lambda share: None) -> PolicyResult:
    garage = run.garage.at_any_rate() if run.policy is Policy.CONTINUOUS else run.garage
    if run.policy is Policy.STATED_NOTHING:
        garage = garage.stating_nothing()
    if garage.meter is not None and not run.policy.is_ours:
        garage = garage.with_ideal_devices()
    plant = garage.new_plant()
    _tell_hourly(plant, garage, progress)
    trace = Trace(garage) if run.traced else None
    if trace is not None:
        trace.follow(plant, garage)
    refused = 0
    match run.policy:
        case Policy.CONTROLLER | Policy.STATED_NOTHING | Policy.CONTINUOUS:
            refused = _play_controller(plant, garage)
        case Policy.BASELINE:
            rules.play_rule(plant, rules.first_come)
        case Policy.LEAST_LAXITY:
            rules.play_rule(plant, rules.least_laxity)
        case Policy.HINDSIGHT:
            play_hindsight(plant, garage)
        case _:
            assert_never(run.policy)
    return PolicyResult(Figures.of(plant), trace, refused)


def controlled_site(plant: Plant, garage: Garage) -> VirtualSite:
    site = VirtualSite(garage.setup, plant)
    for stay in garage.history:
        site.aggregator.learn(stay)
    return site


def _play_controller(plant: Plant, garage: Garage) -> int:
    """Returns the number of messages that it refused."""
    if garage.meter is not None:
        return _play_ordinary_devices(plant, garage, garage.meter)
    site = controlled_site(plant, garage)
    site.run()
    return site.refused


def _play_ordinary_devices(plant: Plant, garage: Garage, meter: MeterBehaviour) -> int:
    """With the configured time-outs, and every message played."""
    aggregator, site = Aggregator(garage.setup), garage.setup.transformer
    for stay in garage.history:
        aggregator.learn(stay)
    plant.meters = {None: Meter(meter)} if site.metered else {}
    plant.feeder.grace_s = recovery_s(meter.period_s, max(meter.lag_s, site.meter_lag_s))
    network = Network(plant, aggregator, Random(0))
    network.run(garage.end_s + 1)
    return network.refused


def _tell_hourly(plant: Plant, garage: Garage, progress: Progress) -> None:
    length_s = garage.end_s - garage.start_s

    def tell(start_s: float, end_s: float) -> None:
        if start_s // HOUR_S != end_s // HOUR_S:
            progress((end_s - garage.start_s) / length_s)

    plant.observers.append(tell)

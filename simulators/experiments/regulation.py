"""The paper's fleet follows a recorded regulation signal, scored by the plant."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from controller.control.aggregator import Command, Setup
from controller.inputs.regulation import Signal
from controller.model.commands import Settlement
from controller.model.options import Objective
from controller.model.time import HOUR_S
from controller.planning.greedy import baseline
from controller.planning.optimum import optimum
from simulators.experiments.hindsight import known_problem
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.plant import Plant
from simulators.plant.virtual_time import Pace, VirtualSite
from simulators.plant.visits import Visit

_SIGNAL_PERIOD_S = 2.0
_TELEMETRY_PERIOD_S = 10.0
_SCORED_OVER_S = 10.0
_PACE = Pace(quiet_s=20.0, reaction_s=5.0)


@dataclass(frozen=True)
class RegulationResult:
    sessions: int
    sessions_served: int
    hours_offered: int
    hours_broken: int
    called_kwh: float
    precision: float | None
    """1 − mean absolute error / mean absolute call, on ten-second means, by the plant's meter."""
    regulation_earned: float
    paper_regulation_revenue: float
    """By the paper's formula, for the plan that knows every car and is never called."""
    markup_revenue: float
    cost: float
    baseline_cost: float
    caused_overload_kwh: float


class _Score:
    """The fleet's true power against the announced baseline less the call."""

    def __init__(self, site: VirtualSite) -> None:
        self.value = 0.0
        self._site = site
        self._windows_kwh: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])

    def observe(self, start_s: float, end_s: float) -> None:
        market = self._site.aggregator.market
        commitment = market.commitment_at(start_s)
        if commitment is not None:
            call_kw = self.value * (commitment.up_kw if self.value > 0 else commitment.down_kw)
            response_kw = market.baseline_kw(start_s) - self._site.plant.cars_kw
            window_kwh = self._windows_kwh[int(start_s // _SCORED_OVER_S)]
            window_kwh[0] += call_kw * (end_s - start_s) / HOUR_S
            window_kwh[1] += response_kw * (end_s - start_s) / HOUR_S

    @property
    def called_kwh(self) -> float:
        return sum(abs(call_kwh) for call_kwh, _ in self._windows_kwh.values())

    @property
    def precision(self) -> float | None:
        error_kwh = sum(abs(call - response) for call, response in self._windows_kwh.values())
        return 1 - error_kwh / self.called_kwh if self.called_kwh else None


def follow_signal(
    setup: Setup,
    visits: list[Visit],
    signal: Signal,
    midnight_s: float,
    progress: Callable[[float], None] = lambda _share: None,
) -> RegulationResult:
    """The signal's day starts at `midnight_s`, and repeats."""
    setup = replace(setup, reports=False)
    start_s = min(visit.arrival_s for visit in visits) // _SCORED_OVER_S * _SCORED_OVER_S
    length_s = max(visit.departure_s for visit in visits) - start_s
    grace_s = _SIGNAL_PERIOD_S + _PACE.reaction_s
    feeder = Feeder(setup.transformer, BaseLoad(setup.base_load_kw), grace_s)
    plant = Plant(visits, feeder, setup.prices, start_s)
    site = VirtualSite(setup, plant, _PACE)
    score = _Score(site)
    settlements: list[Settlement] = []

    def keep_settlement(command: Command) -> None:
        if isinstance(command, Settlement):
            settlements.append(command)

    plant.observers.append(score.observe)
    site.listeners.append(keep_settlement)
    market = site.aggregator.market
    while not plant.is_finished or market.commitments:
        following = market.commitment_at(plant.now_s + _SCORED_OVER_S) or market.commitment_at(
            plant.now_s
        )
        step_s = _SIGNAL_PERIOD_S if following else _SCORED_OVER_S
        plant.advance((plant.now_s // step_s + 1) * step_s)
        score.value = signal.value_at((plant.now_s - midnight_s) % (24 * HOUR_S))
        for message in (
            *plant.take_comings_and_goings(),
            *plant.telemetry(_TELEMETRY_PERIOD_S),
            plant.meter_reading(),
            ("signal", "", {"value": score.value}),
        ):
            site.deliver(message)
        site.step()
        progress(min((plant.now_s - start_s) / length_s, 1.0))

    capacity_kw = setup.transformer.capacity_kw
    problem = known_problem(visits, capacity_kw, setup.base_load_kw, setup.prices, HOUR_S)
    baseline_cost = float(baseline(problem).costs.sum())
    return RegulationResult(
        sessions=plant.account.sessions,
        sessions_served=plant.account.sessions_served,
        hours_offered=len(settlements),
        hours_broken=sum(settlement.broken for settlement in settlements),
        called_kwh=score.called_kwh,
        precision=score.precision,
        regulation_earned=sum(settlement.earned for settlement in settlements),
        paper_regulation_revenue=optimum(
            problem, Objective.REVENUE, baseline_cost
        ).regulation_revenue,
        markup_revenue=setup.prices.markup_per_kwh * plant.account.delivered_kwh,
        cost=plant.account.cost,
        baseline_cost=baseline_cost,
        caused_overload_kwh=feeder.transformer.caused_h,
    )

"""Every policy at every capacity, and what that says about the site."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controller.model.time import to_iso
from simulators.experiments.parallel import Progress, run_all
from simulators.experiments.replay.garage import Garage
from simulators.experiments.replay.play import Figures, PolicyResult, Run, play
from simulators.experiments.replay.policy import Policy

ENOUGH_SERVED_SHARE = 0.99


@dataclass(frozen=True)
class Comparison:
    garage: Garage
    outcomes: dict[float, dict[Policy, PolicyResult]]
    """By capacity in kW, in the order asked for."""

    @property
    def policies(self) -> list[Policy]:
        return list(next(iter(self.outcomes.values())))

    @property
    def refused_messages(self) -> int:
        return sum(each.refused_messages for at in self.outcomes.values() for each in at.values())

    def figures(self, capacity_kw: float) -> dict[Policy, Figures]:
        return {policy: each.figures for policy, each in self.outcomes[capacity_kw].items()}

    def enough_kw(self, policy: Policy) -> float | None:
        """The smallest capacity tried at which, and above which, nearly all drivers are served."""
        enough_kw = None
        for capacity_kw in sorted(self.outcomes, reverse=True):
            if self.figures(capacity_kw)[policy].served_share < ENOUGH_SERVED_SHARE:
                break
            enough_kw = capacity_kw
        return enough_kw

    def document(self) -> dict[str, Any]:
        garage = self.garage
        capacities = [{"capacity_kw": kw, "policies": self.figures(kw)} for kw in self.outcomes]
        return {
            "transformer": garage.setup.transformer.id,
            "start": to_iso(garage.start_s),
            "end": to_iso(garage.end_s),
            "heard": garage.heard,
            "currency": garage.setup.prices.currency,
            "impossible_sessions": garage.impossible_sessions,
            "impossible_kwh": garage.impossible_kwh,
            **capacities[0],
            "capacities": capacities,
            "enough_kw": {policy: self.enough_kw(policy) for policy in self.policies},
        }


def compare(
    garage: Garage,
    capacities_kw: Sequence[float],
    policies: Sequence[Policy],
    *,
    traced: bool = False,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda share: None,
) -> Comparison:
    runs = {
        (capacity_kw, policy): Run(garage.with_capacity(capacity_kw), policy, traced)
        for capacity_kw in capacities_kw
        for policy in policies
    }
    efforts = [20 if policy.is_ours else 1 for _, policy in runs]
    played = run_all(play, list(runs.values()), efforts, processes, progress, scheduler)
    outcomes: dict[float, dict[Policy, PolicyResult]] = {}
    for (capacity_kw, policy), outcome in zip(runs, played, strict=True):
        outcomes.setdefault(capacity_kw, {})[policy] = outcome
    return Comparison(garage, outcomes)

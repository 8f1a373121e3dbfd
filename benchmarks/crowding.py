"""How long a plan takes on a roomy, a crowded and an overbooked site, beside a plain program."""

import math
import statistics
from collections.abc import Sequence
from functools import partial

from benchmarks.figures import Figure, Sizes, check, race
from benchmarks.nights import KW_PER_CAR, daemon_at, night, plan_request
from benchmarks.plain import plain_optimum
from controller import Scenario, plan
from controller.control.aggregator import Aggregator
from controller.model.time import Now
from controller.planning.live import solve

_SEEDS = range(11, 16)
_MOST_TIMES_PLAIN = {"roomy": 0.5, "crowded": 1.0, "overbooked": 4.0}
_DAEMON_MOST_TIMES_PLAIN = 4.0
_GROWTH = 10
_MOST_GROWTH = 15.0
_SAME_OPTIMUM = 1e-5


def against_plain(sizes: Sizes) -> list[Figure]:
    figures = []
    for crowding in KW_PER_CAR:
        ours_s, daemon_s = [], []
        for seed in _SEEDS:
            scenario = night(sizes.cars, crowding, seed)
            (ours, own_s), (plain, plain_s), (_, live_s) = race(
                _repeats(sizes),
                partial(_optimum, scenario),
                partial(plain_optimum, scenario),
                partial(_live_plan, *daemon_at(scenario)),
            )
            check(
                all(map(partial(math.isclose, rel_tol=_SAME_OPTIMUM), ours, plain)),
                f"energy and cost are {ours}, but {plain} in the plain program",
            )
            ours_s.append((own_s, plain_s))
            daemon_s.append((live_s, plain_s))
        name = f"of {sizes.cars} cars, {crowding}: time against the plain program"
        figures += [
            _ratio(f"Plan {name}", ours_s, _MOST_TIMES_PLAIN[crowding]),
            _ratio(f"The daemon's plan {name}", daemon_s, _DAEMON_MOST_TIMES_PLAIN),
        ]
    return figures


def growth(sizes: Sizes) -> list[Figure]:
    figures = []
    for crowding in KW_PER_CAR:
        times_s = []
        for seed in _SEEDS:
            nights = (night(cars, crowding, seed) for cars in (_GROWTH * sizes.cars, sizes.cars))
            large, small = race(_repeats(sizes), *(partial(_optimum, each) for each in nights))
            times_s.append((large[1], small[1]))
        name = f"Plan of {_GROWTH * sizes.cars:,} cars against {sizes.cars}, {crowding}: time"
        figures.append(_ratio(name, times_s, _MOST_GROWTH))
    return figures


def _repeats(sizes: Sizes) -> int:
    return math.ceil(sizes.repeats / len(_SEEDS))


def _ratio(measure: str, times_s: Sequence[tuple[float, float]], at_most: float) -> Figure:
    ratios = [ours_s / other_s for ours_s, other_s in times_s]
    ours_s, other_s = map(statistics.median, zip(*times_s, strict=True))
    detail = (
        f"{ours_s:.3f} s against {other_s:.3f} s; worst of {len(ratios)} nights {max(ratios):.2f}"
    )
    return Figure(measure, statistics.median(ratios), "×", detail, at_most=at_most)


def _optimum(scenario: Scenario) -> tuple[float, float]:
    result = plan(scenario)
    check(not result.warnings, f"the plan warns: {result.warnings}")
    return result.energy_kwh, result.cost


def _live_plan(aggregator: Aggregator, now: Now) -> None:
    """From the stays to the plans that they hold."""
    request = plan_request(aggregator, now)
    reply = solve(request)
    check(request.expected and not reply.warnings, "the daemon expects no cars, or warns")
    aggregator.apply(reply, now)

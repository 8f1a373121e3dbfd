"""Whether memory stays flat while stays come and go, in virtual time."""

import gc
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime

import psutil

from benchmarks.figures import Figure, Sizes, check
from benchmarks.fleet import BASE_KW, CAR_KW
from controller.config import Config
from controller.control.aggregator import Aggregator
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model import events
from controller.model.commands import CarPlan, Receipt, Setpoint
from controller.model.curves import Constant
from controller.model.demand import Demand
from controller.model.prices import Prices
from controller.model.time import HOUR_S, Now
from controller.planning.live import PlanRequest, solve

# Few, so that each one's bounded history fills early and any growth after that is a leak.
_TRANSFORMERS = 2
_SAMPLES = 10
_START_S = datetime(2025, 1, 6, tzinfo=UTC).timestamp()
_WAVE_S = 4 * HOUR_S
_STAY_S = HOUR_S
_CHARGE_S = 30.0


class Waves:
    """One aggregator, whose bays all fill, charge for a moment and empty again."""

    def __init__(self, cars: int) -> None:
        site = {"id": "garage", "capacity_kw": BASE_KW + cars * CAR_KW + 1, "base_load": BASE_KW}
        config = Config.without_environment(
            {"timezone": "UTC", "prices": {"source": str(REFERENCE_DAY)}, "transformer": [site]}
        )
        self.aggregator = Aggregator(config.setup(config.transformer[0], Prices(Constant(0.2))))
        self.counts: Counter[str] = Counter()
        self.elapsed_s = 0.0
        self._bays = [f"bay-{n}" for n in range(cars)]
        self._setpoints: dict[str, Setpoint] = {}

    @property
    def now(self) -> Now:
        return Now(_START_S + self.elapsed_s, self.elapsed_s)

    def play(self, number: int) -> None:
        self.elapsed_s = number * _WAVE_S
        departure_s, demand = self.now.utc_s + _STAY_S, Demand(energy_kwh=3)
        self._setpoints.clear()
        for bay in self._bays:
            session = f"{bay}-{number}"
            self.aggregator.apply(
                events.Connected(bay, session, departure_s, demand, CAR_KW, None, session, 1),
                self.now,
            )
        for pause_s in (0.0, 1.0, _CHARGE_S):
            self.elapsed_s += pause_s
            self._report_and_step()
        self.aggregator.status(self.now)
        for bay in self._bays:
            self.aggregator.apply(events.Disconnected(bay, f"{bay}-{number}"), self.now)
        self._setpoints.clear()
        self._report_and_step()

    def _report_and_step(self) -> None:
        aggregator, now = self.aggregator, self.now
        for bay, setpoint in self._setpoints.items():
            aggregator.apply(
                events.Telemetry(bay, setpoint.power_kw, sequence=setpoint.sequence), now
            )
        cars_kw = sum(setpoint.power_kw for setpoint in self._setpoints.values())
        aggregator.apply(events.LoadReading(BASE_KW + cars_kw), now)
        while aggregator.needs_step:
            for command in aggregator.step(now):
                match command:
                    case Setpoint():
                        self._setpoints[command.charger_id] = command
                    case PlanRequest():
                        aggregator.apply(solve(command), now)
                    case CarPlan():
                        self.counts["plans"] += 1
                    case Receipt():
                        self.counts["billed"] += command.cost > 0


def measure(sizes: Sizes) -> list[Figure]:
    # In a process of its own, where no other row has left freed memory to grow into.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        stays, samples = pool.submit(_play, sizes).result()
    resident_mb, blocks = zip(*samples, strict=True)
    half = _SAMPLES // 2 - 1
    return [
        Figure(
            f"{stays:,} stays in virtual time: growth of {name} over the second half",
            100 * (series[-1] / series[half] - 1),
            "%",
            f"after each tenth, in {unit}: " + ", ".join(f"{each:.0f}" for each in series),
            at_most=2,
        )
        for name, unit, series in (
            ("resident memory", "MB", resident_mb),
            ("Python's allocated blocks", "thousands", [count / 1000 for count in blocks]),
        )
    ]


def _play(sizes: Sizes) -> tuple[int, list[tuple[float, int]]]:
    sites = [Waves(sizes.cars) for _ in range(min(_TRANSFORMERS, sizes.transformers))]
    waves_per_sample = -(-sizes.transformers // len(sites))
    samples = []
    for number in range(_SAMPLES * waves_per_sample):
        for site in sites:
            site.play(number)
        if (number + 1) % waves_per_sample == 0:
            gc.collect()
            samples.append((psutil.Process().memory_info().rss / 1e6, sys.getallocatedblocks()))
    stays = _SAMPLES * waves_per_sample * len(sites) * sizes.cars
    counts = sum((site.counts for site in sites), Counter())
    check(counts["billed"] == stays, f"{counts['billed']} of {stays} stays were billed")
    check(counts["plans"] >= stays, f"{stays} stays had only {counts['plans']} plans")
    return stays, samples

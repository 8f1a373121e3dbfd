"""One night of the paper's fleet through the real daemon and a real broker, accelerated.

The daemon and the plant share a clock that moves a minute at a time, and only once every message
has arrived and every solve has ended. So a slow machine plays the night slower, not worse.
"""

import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

import numpy as np

from controller.adapter import Adapter
from controller.config import Config
from controller.daemon.service import Daemon
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.commands import Notice, Setpoint
from controller.model.curves import Series
from controller.model.errors import InputError, ServiceError
from controller.model.options import Objective
from controller.model.prices import Prices
from controller.model.status import Status
from controller.model.time import DAY_S, HOUR_S, Now, to_iso
from controller.planning.greedy import baseline
from controller.planning.optimum import optimum
from controller.web.adapter import WebAdapter
from simulators.experiments.hindsight import known_problem
from simulators.plant.behaviour import ordinary_behaviour
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.meter import Meter, ordinary_meter
from simulators.plant.over_mqtt import MqttPlant
from simulators.plant.plant import Plant
from simulators.plant.visits import paper_fleet

_STEP_S = 60.0
_TELEMETRY_S = 300.0
_REACTION_S = 5.0
_MESSAGE_TIMEOUT_S = 10.0
_SOLVE_TIMEOUT_S = 120.0


@dataclass(frozen=True)
class DemoOptions:
    timezone: ZoneInfo
    day: date | None = None
    """Left out, the first with prices; with a daily profile, today."""
    cars: int = 50
    seed: int = 1
    objective: Objective = Objective.COST
    prices: Path = REFERENCE_DAY
    zone: str | None = None
    capacity_kw: float = 200.0
    seconds: float = 50.0
    """The least real time that a night takes."""
    realistic: bool = False
    broker_url: str | None = None
    web_listen: str = "127.0.0.1:0"
    web_password: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class DemoResult:
    sessions: int
    sessions_served: int
    delivered_kwh: float
    cost: float
    baseline_cost: float
    optimal_cost: float
    billed_cost: float
    """The sum of the daemon's receipts; everything else is the plant's own account."""
    peak_kw: float
    capacity_kw: float
    overload_kwh: float
    caused_overload_kwh: float


class _SteppedClock:
    def __init__(self, utc_s: float) -> None:
        self.utc_s = utc_s

    def now(self) -> Now:
        return Now(self.utc_s, self.utc_s)


class _SetpointCounter(Adapter):
    count = 0

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        self.count += isinstance(notice, Setpoint)


def demo_config(options: DemoOptions) -> Config:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free_port = probe.getsockname()[1]
    # The environment must not point the demo at a real site.
    return Config.without_environment(
        {
            "timezone": options.timezone,
            "broker": {
                "url": options.broker_url,
                "listen": f"127.0.0.1:{free_port}",
                "prefix": "ampherd-demo",
            },
            "store": {"url": "sqlite://"},
            "web": {"listen": options.web_listen, "password": options.web_password},
            "planning": {"objective": options.objective, "gather_s": 0},
            "prices": {
                "source": options.prices,
                "zone": options.zone,
                "markup_per_kwh": 0.05,
                "currency": "USD" if options.prices == REFERENCE_DAY else None,
            },
            "transformer": [
                {
                    "id": "demo",
                    "capacity_kw": options.capacity_kw,
                    "base_load": REFERENCE_DAY,
                    "reaction_s": _REACTION_S,
                    "meter_timeout_s": 3 * _STEP_S,
                    "charger_timeout_s": 3 * _TELEMETRY_S,
                    "setpoint_valid_s": 6 * _TELEMETRY_S,
                    "max_cars": options.cars,
                }
            ],
        }
    )


class Demo:
    def __init__(self, options: DemoOptions) -> None:
        self.options = options
        self.config = demo_config(options)
        self.site = self.config.transformer[0]
        self.setup = self.config.setup(self.site, self.config.prices.read(options.timezone))
        self.clock = _SteppedClock(_first_noon_s(options, self.setup.prices))
        self.daemon = Daemon(self.config, self.clock)
        self._setpoints = _SetpointCounter()
        self.daemon.loop.adapters.append(self._setpoints)
        self._nights = 0

    @property
    def page_url(self) -> str:
        """Known while the daemon runs."""
        return next(
            adapter.url for adapter in self.daemon.loop.adapters if isinstance(adapter, WebAdapter)
        )

    def play_night(self, progress: Callable[[Plant, float], None]) -> DemoResult:
        """Call while the daemon runs. `progress` also gets the share of the night gone."""
        options, setup = self.options, self.setup
        noon_s = self.clock.utc_s
        visits = paper_fleet(options.cars, options.seed + self._nights, noon_s)
        random = Random(options.seed + self._nights)
        if options.realistic:
            visits = [replace(visit, behaviour=ordinary_behaviour(random)) for visit in visits]
        self._nights += 1
        feeder = Feeder(self.site, BaseLoad(setup.base_load_kw), _STEP_S + _REACTION_S)
        plant = Plant(visits, feeder, setup.prices, noon_s)
        if options.realistic:
            plant.meters[None] = Meter(ordinary_meter(random))
        first_s = min(visit.arrival_s for visit in visits)
        last_s = max(visit.departure_s for visit in visits)
        wire = MqttPlant(plant, self.config.broker, self.site.id)
        try:
            self._play(wire, first_s, last_s, progress)
        finally:
            wire.close()
        self.clock.utc_s = noon_s + DAY_S

        problem = known_problem(
            visits, self.site.capacity_kw, setup.base_load_kw, setup.prices, setup.options.slot_s
        )
        return DemoResult(
            sessions=plant.account.sessions,
            sessions_served=plant.account.sessions_served,
            delivered_kwh=plant.account.delivered_kwh,
            cost=plant.account.cost,
            baseline_cost=float(baseline(problem).costs.sum()),
            optimal_cost=float(optimum(problem).costs.sum()),
            billed_cost=sum(receipt["cost"] for receipt in wire.receipts),
            peak_kw=feeder.transformer.peak,
            capacity_kw=self.site.capacity_kw,
            overload_kwh=feeder.transformer.overload_h,
            caused_overload_kwh=feeder.transformer.caused_h,
        )

    def _play(
        self,
        wire: MqttPlant,
        first_s: float,
        last_s: float,
        progress: Callable[[Plant, float], None],
    ) -> None:
        """Until the first car comes there is nothing to watch, so those hours are not paced."""
        plant, connection = wire.plant, self.daemon.connection
        if not wire.pump(_MESSAGE_TIMEOUT_S, connection.connected.is_set):
            raise ServiceError(connection.trouble or "the daemon could not reach the broker")
        began_s = time.monotonic()
        while not plant.is_finished:
            plant.advance(plant.now_s + _STEP_S)
            # The counts start afresh each minute, so that one lost message delays one minute only.
            unheard = wire.sent - connection.received
            unseen = self._setpoints.count - wire.setpoints_received
            self.clock.utc_s = plant.now_s
            wire.report(_TELEMETRY_S)
            wire.pump(
                _MESSAGE_TIMEOUT_S, _caught_up(lambda: wire.sent - connection.received, unheard)
            )
            self.daemon.loop.wait_until_idle(_SOLVE_TIMEOUT_S)
            wire.pump(
                _MESSAGE_TIMEOUT_S,
                _caught_up(lambda: self._setpoints.count - wire.setpoints_received, unseen),
            )
            share = min(max(plant.now_s - first_s, 0.0) / (last_s - first_s), 1.0)
            progress(plant, share)
            wire.pump(began_s + share * self.options.seconds - time.monotonic())
        wire.pump(_MESSAGE_TIMEOUT_S, lambda: not wire.awaits_receipts)


def _first_noon_s(options: DemoOptions, prices: Prices) -> float:
    energy = prices.energy_per_kwh
    first_s = float(energy.starts_s[0]) + 6 * HOUR_S if isinstance(energy, Series) else time.time()
    day = options.day or datetime.fromtimestamp(first_s, options.timezone).date()
    noon_s = datetime(day.year, day.month, day.day, 12, tzinfo=options.timezone).timestamp()
    if isinstance(energy, Series) and prices.estimated(noon_s + np.arange(25.0) * HOUR_S).all():
        raise InputError(
            f"--date: there are no prices for the night of {day}; they run from "
            f"{to_iso(energy.starts_s[0])} to {to_iso(energy.ends_s[-1])}"
        )
    return noon_s


def _caught_up(in_flight: Callable[[], int], before: int) -> Callable[[], bool]:
    return lambda: in_flight() <= before

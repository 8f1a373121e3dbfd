"""An aggregator on a bench: tests move the clock and play the cars and the meter."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from controller.control.aggregator import Aggregator, Setup
from controller.model import events
from controller.model.commands import Setpoint
from controller.model.curves import Constant, DailyProfile
from controller.model.demand import Demand
from controller.model.options import LiveOptions
from controller.model.prices import Prices
from controller.model.site import Transformer
from controller.model.time import HOUR_S, Now
from controller.planning.live import PlanRequest, solve
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.plant import Plant
from simulators.plant.virtual_time import Pace, VirtualSite
from simulators.plant.visits import Visit

ZONE = ZoneInfo("UTC")
START_S = datetime(2026, 1, 12, 18, tzinfo=UTC).timestamp()  # A Monday.


def hourly(*values):
    """From 18:00; the last value lasts until 18:00 again."""
    steps = sorted(((18 + hour) % 24 * HOUR_S, value) for hour, value in enumerate(values))
    return DailyProfile(tuple(s for s, _ in steps), tuple(v for _, v in steps), ZONE)


def setup(prices=None, options=None, base_load_kw=None, drivers=(), **site):
    return Setup(
        Transformer(**{"id": "site", "capacity_kw": 20, **site}),
        prices or Prices(Constant(0.1)),
        ZONE,
        LiveOptions(**{"gather_s": 0, "anticipate": False, **(options or {})}),
        base_load_kw or Constant(0),
        drivers,
    )


class Rig:
    def __init__(self, **settings):
        self.aggregator = Aggregator(setup(**settings))
        self.now = Now(START_S, 0.0)
        self.commands = []
        self.setpoints = {}
        self.solves = True
        self.requests = []

    def send(self, event):
        self.aggregator.apply(event, self.now)
        self.step()

    def step(self):
        commands = self.aggregator.step(self.now)
        self.commands += commands
        self.setpoints |= {each.charger_id: each for each in commands if isinstance(each, Setpoint)}
        for request in (each for each in commands if isinstance(each, PlanRequest)):
            self.requests.append(request)
            if self.solves:
                self.send(solve(request))
        if self.aggregator.needs_step:
            self.step()

    def wait(self, seconds):
        self.now = Now(self.now.utc_s + seconds, self.now.steady_s + seconds)

    def connect(self, name, kwh=30, hours=8, max_kw=10, session="s", demand=None, **more):
        demand = Demand(energy_kwh=kwh, **(demand or {}))
        departure_s = self.now.utc_s + hours * HOUR_S
        self.send(events.Connected(name, session, departure_s, demand, max_kw, **more))

    def report(self, name, power_kw, **more):
        self.send(events.Telemetry(name, power_kw, **more))

    def meter(self, power_kw, current_a=None, **more):
        self.send(events.LoadReading(power_kw, current_a, **more))

    def obey(self, base_kw=0.0, rounds=3, seconds=6, takes=None, base_a=None):
        """Every car draws its setpoint, or what `takes` makes of it; then all report."""
        for _ in range(rounds):
            self.wait(seconds)
            drawn = {name: self.kw(name) for name in self.aggregator.stays}
            drawn |= {name: take(drawn[name]) for name, take in (takes or {}).items()}
            for name, power_kw in drawn.items():
                self.aggregator.apply(events.Telemetry(name, power_kw), self.now)
            self.meter(base_kw + sum(drawn.values()), base_a and base_a(drawn))

    def kw(self, name):
        return self.setpoints[name].power_kw if name in self.setpoints else 0.0

    def amperes(self, *names):
        return [self.setpoints[name].current_a for name in names]

    def told(self, kind):
        return [command for command in self.commands if isinstance(command, kind)]

    def problems(self):
        return {problem.kind for problem in self.aggregator.status(self.now).health.problems}


def visit(name, arrives_h, leaves_h, energy_kwh, max_kw=10, **more):
    arrival_s, departure_s = (START_S + hours * HOUR_S for hours in (arrives_h, leaves_h))
    return Visit(name, f"{name}@{arrives_h}", arrival_s, departure_s, energy_kwh, max_kw, **more)


def virtual_site(visits, real_base_kw=None, pace=None, **settings):
    """The aggregator against a plant. `site.told` collects its commands."""
    made, pace = setup(**settings), pace or Pace()
    base_load = BaseLoad(real_base_kw or made.base_load_kw)
    feeder = Feeder(made.transformer, base_load, 2 * pace.reaction_s)
    visits = sorted(visits, key=lambda each: each.arrival_s)
    site = VirtualSite(made, Plant(visits, feeder, made.prices, START_S), pace)
    site.told = []
    site.listeners.append(site.told.append)
    return site

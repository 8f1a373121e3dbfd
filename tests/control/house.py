"""An aggregator on the simulated plant, with every message played: a house on 25 A a phase."""

import math
from dataclasses import replace
from random import Random

from controller.control.aggregator import Aggregator
from controller.model.commands import Receipt, Setpoint
from controller.model.curves import Constant
from controller.model.events import LinkRestored
from controller.model.time import HOUR_S
from simulators.experiments.faults.daemon import Disk, boot
from simulators.plant.behaviour import Behaviour
from simulators.plant.car import Car
from simulators.plant.client import Client
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.meter import Meter, MeterBehaviour
from simulators.plant.network import Network
from simulators.plant.plant import Plant
from simulators.plant.visits import Visit
from tests.control.rig import START_S, setup


class SwitchedLoad(BaseLoad):
    def __init__(self):
        super().__init__(Constant(0.0))
        self.kw = (0.0, 0.0, 0.0)

    def phases_kw(self, utc_s):
        return self.kw

    def next_change_s(self, utc_s):
        return math.inf


class House(Network):
    """One charger of 3 × 16 A, unless told otherwise. `edit` may change any message on its way."""

    def __init__(self, house_a=0.5, meter=None, volts=230, seed=0, **settings):
        usual = {"capacity_kw": 30, "max_current_a": 25, "options": {"scheme": "baseline"}}
        self.setup = setup(**usual | {"charger": [{"id": "a", "max_current_a": 16}]} | settings)
        self.feeder = Feeder(self.setup.transformer, SwitchedLoad(), 0.0)
        self.feeder.volts = volts
        plant = Plant([], self.feeder, self.setup.prices, START_S)
        self.meter = plant.meters[None] = Meter(MeterBehaviour(**meter or {}))
        super().__init__(plant, Aggregator(self.setup), Random(seed))
        self.disk = Disk()
        self.edit = lambda kind, payload: payload
        self.loses = lambda setpoint: False
        self.setpoints = {}
        self.changes = []
        """The time, the charger and the rate of each new offer."""
        self.overloaded_s = 0.0
        plant.observers.append(self._observe)
        self.set_load(house_a)
        self.wait(15)

    def set_load(self, amperes):
        self.advance_plant()
        amperes = amperes if isinstance(amperes, tuple) else (amperes,) * 3
        self.feeder.base_load.kw = tuple(each * self.feeder.volts / 1000 for each in amperes)

    def plug(self, name="a", kwh=500, hours=12, kw=22.0, phases=3, car=Car, visit=None, **traits):
        self.advance_plant()
        session, leaves_s = f"{name}@{self.now_s}", self.now_s + hours * HOUR_S
        made = Visit(name, session, self.now_s, leaves_s, kwh, kw, phases=phases)
        made = replace(
            made, behaviour=Behaviour(**traits), **{"charges_at_once": True} | (visit or {})
        )
        plugged = self.plant.cars[name] = car(made, self.feeder.kw_per_a(name, phases))
        plugged.volts = self.feeder.volts
        self.plant.clients[name] = Client(plugged)
        self.plant._messages.append(("connect", name, self.plant.clients[name].connect_payload()))
        self.advance_plant()
        return plugged

    def unplug(self, name="a"):
        self.advance_plant()
        self.plant._leave(self.plant.cars[name])
        self.advance_plant()
        self.wait(2)
        return self.disk.receipts[-1]

    def change(self, name="a", **traits):
        """From now on the car has just these traits."""
        self.advance_plant()
        car = self.plant.cars[name]
        car.visit = replace(car.visit, behaviour=Behaviour(**traits))
        car.settle(self.now_s)
        self.advance_plant()

    def restart(self, after_s, **changes):
        self.aggregator = None
        self.wait(after_s)
        self.setup = replace(self.setup, **changes)
        self.aggregator = boot(self.setup, self.disk, self.now)
        self.apply(LinkRestored())

    def wait(self, seconds):
        self.at(self.now_s + seconds, lambda: None)
        self.run(self.now_s + seconds)
        self.advance_plant()
        return self

    def send(self, message):
        kind, subject, payload = message
        if (payload := self.edit(kind, payload)) is not None:
            super().send((kind, subject, payload))

    def carry_out(self, command):
        self.disk.write(command)
        if isinstance(command, Setpoint):
            before = self.setpoints.get(command.charger_id)
            if self._rate(command) != (self._rate(before) if before else 0):
                self.changes.append((self.now_s, command.charger_id, self._rate(command)))
            self.setpoints[command.charger_id] = command
            if self.loses(command):
                return
        if not isinstance(command, Receipt):
            super().carry_out(command)

    @staticmethod
    def _rate(setpoint):
        return setpoint.power_kw if setpoint.current_a is None else setpoint.current_a

    def _observe(self, start_s, end_s):
        self.overloaded_s += (end_s - start_s) * self.is_overloaded

    @property
    def is_overloaded(self):
        """By more than a meter's 1 %, with some car drawing."""
        conductors = self.feeder.conductors
        return self.plant.cars_kw > 0.35 and any(
            each.cars and each.base + each.cars > 1.01 * each.limit for each in conductors
        )

    @property
    def peak_a(self):
        return max(each.peak for each in self.feeder.phases.values())

    def amperes(self, name="a"):
        return self.setpoints[name].current_a

    def stops(self, name="a"):
        return sum(who == name and not rate for _, who, rate in self.changes)

    def problems(self):
        """Without "short": most cars here ask for more than they can get."""
        return {each.kind for each in self.aggregator.status(self.now).health.problems} - {"short"}

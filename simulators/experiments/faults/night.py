"""One night: a plant, an unreliable network and a daemon that may be killed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from random import Random
from zoneinfo import ZoneInfo

from controller.control.aggregator import Command, Setup
from controller.model.commands import Setpoint
from controller.model.curves import Constant, DailyProfile
from controller.model.events import LinkRestored, Stopping
from controller.model.prices import Prices
from controller.model.time import HOUR_S, Now
from controller.mqtt.native.adapter import MESSAGE_BURST, MESSAGES_PER_S
from controller.mqtt.transport.throttle import Throttle
from controller.planning.live import PlanFailed, PlanRequest
from simulators.experiments.faults import daemon, world
from simulators.experiments.faults.schedule import (
    SILENCES_A_CHARGER,
    SILENCES_ALL,
    Fault,
    Kind,
    random_faults,
)
from simulators.plant.client import iso
from simulators.plant.feeder import Feeder, Stepped
from simulators.plant.meter import Meter, ordinary_meter
from simulators.plant.network import Network
from simulators.plant.plant import Message, Plant
from simulators.plant.visits import Visit

START_S = 1_768_510_800.0
LONGEST_DISORDER_S = 20.0
MARKUP_RISE_PER_KWH = 0.2
_LOST_SHARE = 0.2
_RELIABLE = ("connect", "disconnect", "limit")


class Night(Network):
    def __init__(self, seed: int, *, without_limit: bool = False, neutral: bool = True) -> None:
        random, utc = Random(seed), ZoneInfo("UTC")
        site = world.random_site(random)
        site = self.site = site if neutral else world.without_neutral(site)
        solar_kw = random.choice([0, 0, 0.5 * site.capacity_kw])
        self.hourly_prices = tuple(random.uniform(-0.02, 0.4) for _ in range(24))
        profile = DailyProfile(tuple(h * HOUR_S for h in range(24)), self.hourly_prices, utc)
        prices = Prices(profile, export_per_kwh=Constant(-0.02) if solar_kw else None)
        self.setup = Setup(daemon.with_endless_room(site) if without_limit else site, prices, utc)
        metered = [None, *(circuit.id for circuit in site.circuit if circuit.metered)]
        self.faults = random_faults(random, [each.id for each in site.charger], metered, START_S)
        visits = [self._fitted(visit) for visit in world.random_visits(random, site, START_S)]
        self.visits = [visit for visit in visits if visit.departure_s > visit.arrival_s]
        feeder = Feeder(site, world.JumpyBaseLoad(random, site, solar_kw, START_S), 0.0)
        volts = random.choice([site.voltage, random.uniform(207, 253)])
        feeder.volts = volts * (site.phase_voltage / site.voltage)
        plant = Plant(self.visits, feeder, prices, START_S)
        plant.meters = {each: Meter(ordinary_meter(random), seed) for each in metered}
        super().__init__(plant, None, random)
        self.disk = daemon.Disk()
        self.active: dict[Kind, Fault] = {}
        self.acknowledged: set[str] = set()
        """The sessions whose connect the daemon took."""
        self.when_heard: list[Callable[[Message], None]] = []
        self.when_sent: list[Callable[[Setpoint, bool], None]] = []
        """Called as a setpoint reaches its charger, or with False as it is lost."""
        self._waiting: list[Message] = []
        self._meters_heard: set[str] = set()
        """By this process. A meter fails only after the daemon has heard it work."""
        self._throttle = Throttle(MESSAGES_PER_S, MESSAGE_BURST)

    def _fitted(self, visit: Visit) -> Visit:
        for fault in (each for each in self.faults if each.charger_id == visit.charger_id):
            if fault.kind in SILENCES_A_CHARGER and visit.behaviour.overdraws:
                # An overdraw that is never reported, on a circuit without a meter, is unknowable.
                visit = replace(visit, behaviour=replace(visit.behaviour, factor=1, offset_a=0))
            if fault.kind is Kind.DAEMON_STOPPED and visit.departure_s > fault.end_s:
                # The bay is cleared for the work that gives its charger a new name.
                visit = replace(visit, departure_s=fault.end_s - 0.1)
        return visit

    def play(self) -> None:
        self.aggregator = daemon.boot(self.setup, self.disk, self.now)
        for fault in self.faults:
            self.at(fault.start_s, partial(self._begin, fault))
            self.at(fault.end_s, partial(self._end, fault))
        ends_s = [*(f.end_s for f in self.faults), *(v.departure_s for v in self.visits)]
        self.run(max(ends_s) + 60)

    @property
    def now(self) -> Now:
        wrong = self.active.get(Kind.CLOCK_WRONG)
        return Now(self.now_s + (wrong.clock_error_s if wrong else 0.0), self.now_s)

    def _begin(self, fault: Fault) -> None:
        self.advance_plant()
        self.active[fault.kind] = fault
        if fault.kind is Kind.DAEMON_KILLED:
            self.aggregator = None
        elif fault.kind is Kind.DAEMON_STOPPED:
            self.apply(Stopping())
        elif fault.kind is Kind.METER_WRONG and (fault.circuit_id or "") in self._meters_heard:
            self.plant.meters[fault.circuit_id].failure = fault.meter_failure
        elif fault.kind is Kind.GRID_LIMIT:
            limit_kw = fault.share * self.site.capacity_kw
            self.send(("limit", "", {"limit_kw": limit_kw, "end": iso(fault.end_s)}))
        elif fault.kind is Kind.FLOOD:
            for _ in range(2 * MESSAGE_BURST):
                self.send(("request", fault.charger_id, {"min_kw": 0}))

    def _end(self, fault: Fault) -> None:
        self.advance_plant()
        del self.active[fault.kind]
        if fault.kind is Kind.METER_WRONG:
            self.plant.meters[fault.circuit_id].failure = None
        elif fault.kind is Kind.DAEMON_STOPPED:
            self._reconfigure(fault.charger_id)
        if fault.kind in (Kind.DAEMON_KILLED, Kind.DAEMON_STOPPED):
            self.aggregator = daemon.boot(self.setup, self.disk, self.now)
            self._meters_heard.clear()
        if fault.kind in SILENCES_ALL and Kind.BROKER_DOWN not in self.active:
            self.apply(LinkRestored())
        if fault.kind is Kind.BROKER_DOWN:
            # Only here: after a kill the daemon must resume without the cars' help.
            clients = self.plant.clients.items()
            self._waiting += [("connect", name, each.connect_payload()) for name, each in clients]
        waiting, self._waiting = self._waiting, []
        for message in waiting:
            self.send(message)

    def _reconfigure(self, charger_id: str) -> None:
        prices = replace(self.setup.prices, markup_per_kwh=MARKUP_RISE_PER_KWH)
        site, cut_off = self.setup.transformer, self.active.get(Kind.CHARGER_CUT_OFF)
        # A charger that nobody can reach cannot be given a new name.
        if cut_off is None or cut_off.charger_id != charger_id:
            site = daemon.with_charger_renamed(site, charger_id, "renamed")
        self.setup = replace(self.setup, prices=prices, transformer=site)
        self.plant.price_per_kwh = Stepped(prices.driver_per_kwh)

    def is_cut_off(self, subject: str, *kinds: Kind) -> bool:
        faults = (self.active.get(kind) for kind in kinds)
        return Kind.BROKER_DOWN in self.active or any(
            fault and fault.charger_id == subject for fault in faults
        )

    def send(self, message: Message) -> None:
        kind, subject, payload = message
        silent = self.active.get(Kind.METER_SILENT)
        if kind == "load" and silent and (silent.circuit_id or "") == subject:
            return
        # MQTT keeps one sender's order. A gateway may not, and then only `time` can tell.
        if Kind.DISORDER not in self.active or "time" not in payload:
            super().send(message)
            return
        for _ in range(self.random.choice([1, 1, 2])):
            delay_s = LONGEST_DISORDER_S * self.random.random() ** 3
            self.at(self.now_s + delay_s, partial(self.receive, message))

    def receive(self, message: Message) -> bool:
        kind, subject, _ = message
        mute = [Kind.CHARGER_MUTE] if kind == "telemetry" else []
        if self.aggregator is None or self.is_cut_off(subject, Kind.CHARGER_CUT_OFF, *mute):
            if kind in _RELIABLE:
                self._waiting.append(message)
            return False
        if not self._throttle.allows(f"{subject}/{kind}", self.now_s):
            return False
        if not super().receive(message):
            return False
        if kind == "connect" and self.aggregator is not None:
            self.acknowledged |= {each.session for each in self.aggregator.open_stays().values()}
        if kind == "load":
            self._meters_heard.add(subject)
        for callback in self.when_heard:
            callback(message)
        return True

    def step(self) -> None:
        super().step()
        stop = self.active.get(Kind.DAEMON_STOPPED)
        if stop is not None and self.aggregator is not None:
            has_waited = self.now_s > stop.start_s + 2 * world.REACTION_S
            self.aggregator = None if self.aggregator.has_stopped or has_waited else self.aggregator

    def carry_out(self, command: Command) -> None:
        self.disk.write(command)
        if not isinstance(command, PlanRequest):
            super().carry_out(command)
        elif Kind.SOLVER_DIES in self.active:
            self.answer(PlanFailed(command.number, "killed"))
        elif Kind.SOLVER_HANGS not in self.active:
            super().carry_out(command)

    def obey(self, setpoint: Setpoint) -> None:
        is_lost = self.is_cut_off(setpoint.charger_id, Kind.CHARGER_CUT_OFF) or (
            Kind.SETPOINTS_LOST in self.active and self.random.random() < _LOST_SHARE
        )
        for callback in self.when_sent:
            callback(setpoint, not is_lost)
        if not is_lost:
            super().obey(setpoint)

"""The promises of docs/reference/safety.md, in any order of arrivals, departures and load changes.

Billing has machines of its own in billing/.
"""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from controller.model.events import GridLimit
from simulators.experiments.faults.allowances import recovery_s
from tests.control.house import House

CHARGERS = [
    {"id": "a", "max_current_a": 16},
    {"id": "b", "max_current_a": 32, "phases": ["L2", "L3", "L1"], "circuit": "row"},
    {"id": "c", "max_current_a": 16, "phases": ["L3"], "circuit": "row"},
]
NAMES = st.sampled_from("abc")
LOADS = st.tuples(*[st.integers(1, 24).map(lambda amperes: amperes + 0.5)] * 3)
REPORTING = {
    "report_period_s": st.sampled_from([10, 30, 60]),
    "echoes_sequence": st.booleans(),
    "stamps_time": st.booleans(),
}
FOLLOWING = {
    "factor": st.floats(0.85, 1),
    "offset_a": st.floats(-2, 0),
    "cable_a": st.just(13),
    "start_delay_s": st.floats(0, 45),
    "one_phase_s": st.floats(0, 40),
    "gives_currents": st.booleans(),
}
ODD = {"late_cut_s": st.floats(0, 12), "stale_power_s": st.floats(0, 60), "start_a": st.just(8)}


def traits(*groups):
    return st.fixed_dictionaries({}, optional={k: v for each in groups for k, v in each.items()})


class Site(RuleBasedStateMachine):
    longest_lag_s = 1.5

    @initialize(data=st.data(), load=LOADS, noise=st.sampled_from([0, 0.003]))
    def build(self, data, load, noise):
        self.period_s = data.draw(st.sampled_from([2, 10]))
        meter = {"period_s": self.period_s, "noise": noise}
        meter["lag_s"] = data.draw(st.floats(0, self.longest_lag_s))
        circuit = {"id": "row", "max_current_a": 20}
        self.house = House(load, meter, charger=CHARGERS, circuit=[circuit]).wait(30)
        self.load = load

    def plug(self, name, phases, **more):
        if name in self.house.plant.cars:
            self.house.unplug(name)
        self.house.plug(name, phases=phases, **more)

    def set_load(self, load):
        self.load = load
        self.house.set_load(load)

    @rule(seconds=st.floats(0.1, 130))
    def wait(self, seconds):
        self.house.wait(seconds)


class Safety(Site):
    """While the base load does not rise, no setpoint takes any limit above its maximum."""

    longest_lag_s = 25

    @rule(name=NAMES, phases=st.sampled_from([1, 3]), more=traits(REPORTING, FOLLOWING, ODD))
    def arrive(self, name, phases, more):
        self.plug(name, phases, **more)
        self.house.wait(3)

    @rule(load=LOADS)
    def load_falls(self, load):
        self.set_load(tuple(map(min, load, self.load)))

    @rule(failure=st.sampled_from([None, None, "frozen", "no currents"]))
    def meter_fails(self, failure):
        self.house.meter.failure = failure

    @rule(every=st.sampled_from([2, 5, 1000]))
    def lose_setpoints(self, every):
        counts = dict.fromkeys("abc", 0)

        def loses(setpoint):
            counts[setpoint.charger_id] += 1
            return counts[setpoint.charger_id] % every == 0

        self.house.loses = loses

    @precondition(lambda self: self.house.meter.failure is None)
    @rule(after_s=st.floats(1, 90))
    def crash(self, after_s):
        self.house.restart(after_s)
        self.house.wait(60)

    @invariant()
    def nothing_is_overloaded(self):
        assert self.house.overloaded_s == 0


class Recovery(Site):
    """After a rise, the overload ends within two meter periods and two reaction times."""

    @rule(name=NAMES, phases=st.sampled_from([1, 3]), more=traits(REPORTING, FOLLOWING))
    def arrive(self, name, phases, more):
        self.plug(name, phases, **more | {"start_delay_s": 0, "one_phase_s": 0})

    @rule(name=NAMES)
    def stop_unannounced(self, name):
        if name in self.house.plant.cars:
            self.house.change(name, factor=0, report_period_s=60)

    @rule(load=LOADS)
    def load_changes(self, load):
        self.set_load(load)
        self.house.wait(recovery_s(self.period_s, 2)).wait(0.01)
        assert not self.house.is_overloaded

    @rule(limit_kw=st.floats(1, 20))
    def grid_limit(self, limit_kw):
        house = self.house
        house.apply(GridLimit("grid", limit_kw, None, house.now_s + 60))
        house.wait(recovery_s(self.period_s, 2))
        assert house.plant.cars_kw <= max(1.01 * limit_kw - sum(self.load) * 0.23, 0)


class Liveness(Site):
    """A car that obeys is soon treated like one that always has."""

    @rule(
        fault=st.sampled_from(
            [{"offset_a": 12}, {"factor": 2}, {"cable_a": 7}, {"factor": 0}, {"late_cut_s": 40}]
        ),
        seconds=st.floats(1, 400),
        load=LOADS,
    )
    def misbehave_and_then_obey(self, fault, seconds, load):
        self.set_load((4.5,) * 3)
        self.plug("a", 3, **fault)
        self.house.wait(seconds / 2)
        self.set_load(load)
        self.house.wait(seconds / 2).change("a")
        self.set_load((8.5,) * 3)
        # An excess is remembered for ten times as long as it was seen.
        for _ in range(round((900 + 10 * seconds) / 60)):
            if self.house.wait(60).amperes() == 16:
                break
        assert self.house.wait(10).plant.cars["a"].current_a == 16


class Calm(Site):
    """With a steady base load the setpoints come to rest."""

    @rule(name=NAMES, phases=st.sampled_from([1, 3]), more=traits(REPORTING, FOLLOWING))
    def arrive(self, name, phases, more):
        self.plug(name, phases, **more)

    @rule(load=LOADS)
    def load_changes(self, load):
        self.set_load(load)

    def teardown(self):
        if hasattr(self, "house"):
            changes = len(self.house.wait(900).changes)
            assert self.house.wait(400).changes[changes:] == []


def case(machine, examples, steps):
    machine.TestCase.settings = settings(max_examples=examples, stateful_step_count=steps)
    return machine.TestCase


TestSafety = case(Safety, 25, 20)
TestRecovery = case(Recovery, 25, 15)
TestLiveness = case(Liveness, 12, 3)
TestCalm = case(Calm, 12, 8)

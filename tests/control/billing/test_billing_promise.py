"""The billing promise of docs/reference/billing.md, on random stays."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from pytest import approx

from tests.control.billing.charger import Charger

RATED_KW = 22.0
OFFERS_KW = st.sampled_from([0, 1.38, 4.14, 11, 22])
CARS = st.sampled_from(
    [
        lambda offer_kw: offer_kw,
        lambda offer_kw: offer_kw * 0.4,
        lambda offer_kw: offer_kw and (offer_kw * 1.15 + 2 * 0.69) * 253 / 230,
        lambda offer_kw: 0.05,
        lambda offer_kw: 0,
    ]
)
PERIODS_S = st.sampled_from([1, 10, 60, 900])
REPORTS = st.integers(1, 25)


class Stay(RuleBasedStateMachine):
    charger = None

    @rule()
    def restart(self):
        self.charger.restart()

    @rule()
    def repeat_a_report(self):
        self.charger.report()

    @invariant()
    def the_bill_adds_up(self):
        bill = self.charger.bill
        assert bill.energy_kwh == approx(self.charger.meter.energy_kwh, abs=1e-6)
        assert bill.cost == approx(sum(kwh * p for kwh, p, _ in bill.periods.values()), abs=1e-6)
        assert all(kwh >= 0 for kwh, _, _ in bill.periods.values())


class SoundCounter(Stay):
    """It decides, however coarse or slow it is and whatever the power reading does."""

    @initialize(
        start_kwh=st.sampled_from([0, 0.8, 4076.3]),
        step_kwh=st.sampled_from([0.001, 0.1, 0.5]),
        update_s=st.sampled_from([0, 300]),
        shows_power=st.booleans(),
    )
    def plug_in(self, start_kwh, step_kwh, update_s, shows_power):
        def counter(kwh):
            if self.charger.utc_s >= self.due_s:
                self.value = (start_kwh + kwh + 1e-9) // step_kwh * step_kwh
                self.due_s = self.charger.utc_s + update_s
            return self.value

        self.charger, self.due_s, self.may_go_stale = Charger(counter, (), RATED_KW), 0, False
        self.charger.starts = (counter(0),)
        self.charger.shown_kw = lambda kw: kw * shows_power
        self.charger.report()

    @rule(offer_kw=OFFERS_KW, car=CARS, every_s=PERIODS_S, reports=REPORTS)
    def charge(self, offer_kw, car, every_s, reports):
        before_kwh = self.charger.meter.booked_kwh
        self.charger.charge(every_s * reports, car(offer_kw), offer_kw, every_s)
        self.may_go_stale = self.charger.meter.booked_kwh > before_kwh

    @rule(offer_kw=OFFERS_KW, car=CARS, seconds=st.sampled_from([20, 120, 1200, 14_400]))
    def fall_silent(self, offer_kw, car, seconds):
        self.charger.draw(seconds, car(offer_kw), offer_kw).report()
        self.may_go_stale = False

    @precondition(lambda self: self.may_go_stale)
    @rule(minutes=st.integers(1, 4))
    def stop_while_the_power_reading_is_stale(self, minutes):
        stale_kw, self.may_go_stale = self.charger.meter.power_kw, False
        for _ in range(minutes):
            self.charger.draw(60, 0).report(stale_kw)
        self.charger.report()

    @rule(value=st.sampled_from([0, 65_535]))
    def misreport_once(self, value):
        if self.charger.meter.booked_kwh > 12 or value:
            self.charger.report(value=value).report()

    def teardown(self):
        if self.charger is not None:
            self.due_s = 0
            billed_kwh, estimated = self.charger.leave()
            counted_kwh = self.value - self.charger.starts[0]
            if counted_kwh > 0.55:
                assert (billed_kwh, estimated) == (approx(counted_kwh, abs=0.001), False)
            else:
                assert estimated or billed_kwh == approx(counted_kwh, abs=0.001)


class FaultyCounter(Stay):
    """With a sound power reading, each fault costs no more than the documented bound."""

    @initialize(
        unit=st.sampled_from([1, 1, 1000, 0.001, None]), start=st.sampled_from([0, 0.5, 4076])
    )
    def plug_in(self, unit, start):
        self.unit, self.offset = unit, start
        self.charger = Charger(
            lambda kwh: self.unit and kwh * self.unit + self.offset, (), RATED_KW
        )
        self.charger.starts = (start,) * (start < 1)
        self.charger.report()
        self.is_stuck = False

    @rule(offer_kw=OFFERS_KW, share=st.sampled_from([1, 0.4, 0]), every_s=PERIODS_S, n=REPORTS)
    def charge(self, offer_kw, share, every_s, n):
        self.charger.charge(every_s * n, offer_kw * share, offer_kw, every_s)

    @rule(seconds=st.sampled_from([120, 14_400]))
    def fall_silent_after_the_setpoint_has_expired(self, seconds):
        self.charger.draw(seconds, 0, 0).report()

    @precondition(lambda self: self.unit == 1 and not self.is_stuck)
    @rule(fault=st.sampled_from(["reset", "jump", "stick"]), every_s=PERIODS_S)
    def fail(self, fault, every_s):
        charger = self.charger.charge(900, 11, every_s=max(every_s, 60))
        if fault == "stick":
            self.is_stuck, value = True, charger.counter(charger.true_kwh)
            charger.counter = lambda kwh: value
        else:
            self.offset = -charger.true_kwh if fault == "reset" else self.offset + 500
        charger.charge(1800, 11, every_s=max(every_s, 60))

    def teardown(self):
        if self.charger is not None:
            billed_kwh, estimated = self.charger.leave()
            assert billed_kwh == approx(self.charger.true_kwh, abs=0.05)
            is_faulty = self.is_stuck or self.unit != 1
            assert estimated or not is_faulty or billed_kwh < 0.15


TestSoundCounter, TestFaultyCounter = SoundCounter.TestCase, FaultyCounter.TestCase
TestSoundCounter.settings = TestFaultyCounter.settings = settings(stateful_step_count=12)

"""The judge fails controllers that break any of the three aims."""

from dataclasses import replace

import pytest

from controller.model.commands import Receipt, Setpoint
from simulators.experiments.faults.judge import judge, judge_night
from simulators.experiments.faults.night import Night


class Tampered(Night):
    def __init__(self, seed, kind, change):
        super().__init__(seed)
        self._kind, self._change = kind, change

    def carry_out(self, command):
        is_mine = isinstance(command, self._kind)
        super().carry_out(replace(command, **self._change(command)) if is_mine else command)


def every_other_off(setpoint):
    return {"power_kw": 0, "current_a": 0} if setpoint.sequence // 60_000 % 2 else {}


@pytest.mark.parametrize(
    ("kind", "change", "breach"),
    [
        (Setpoint, lambda _: {"power_kw": 0, "current_a": 0}, "while room was free"),
        (Setpoint, every_other_off, "was started"),
        (Receipt, lambda receipt: {"cost": 10 * receipt.cost}, "was charged"),
        (Receipt, lambda receipt: {"energy_kwh": 1.01 * receipt.energy_kwh}, "kWh for"),
        (Receipt, lambda _: {"session": "another"}, "was billed 0 times"),
    ],
    ids=["never charges", "flaps", "ten times the price", "1 % too much", "loses stays"],
)
def test_it_fails_a_controller_that(kind, change, breach):
    assert any(breach in each for each in judge(Tampered(12, kind, change)).breaches)


def test_it_fails_a_dispatcher_without_its_limit():
    breaches = judge_night(12, without_limit=True).breaches
    assert any("overloaded" in each or "no room" in each for each in breaches)

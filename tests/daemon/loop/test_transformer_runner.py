"""A step is an iterator that may fail at any point."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from controller.adapter import Adapter
from controller.config import load_config
from controller.control.aggregator import Aggregator
from controller.daemon.loop.adapter_group import AdapterGroup
from controller.daemon.loop.event_queue import Envelope
from controller.daemon.loop.transformer_runner import TransformerRunner
from controller.model.commands import Receipt, Setpoint
from controller.model.events import Connected, Disconnected
from controller.model.status import Status
from controller.model.time import Now
from controller.planning.live import PlanRequest
from controller.store.changes import Changes
from tests.daemon.support import AT_ONCE
from tests.store.support import NOON, a_receipt
from tests.support import write_config


class Site(Adapter):
    """A runner in virtual time, whose store commits at once."""

    def __init__(self, folder):
        config = load_config(write_config(folder, "", "metered = false", top=AT_ONCE))
        setup = config.setup(config.transformer[0], config.prices.read(config.timezone))
        self.aggregator, self.time_s, self.told, self.store = Aggregator(setup), 0, [], Changes()
        self.solvers = SimpleNamespace(submit=lambda *_: None)
        writer = SimpleNamespace(taken=0, stored=0, put=lambda _, c: [*map(self.store.add, c)])
        self.runner = TransformerRunner(
            self.aggregator, AdapterGroup([self]), self.solvers, writer, print, lambda: True
        )

    def now(self):
        return Now(NOON.timestamp() + self.time_s, self.time_s)

    def tell(self, transformer_id, notice):
        self.told.append(notice)

    def fail_after(self, kinds):
        def commands_then_failure(*arguments):
            commands = list(Aggregator.commands(self.aggregator, *arguments))
            yield from (each for each in commands if isinstance(each, kinds))
            raise RuntimeError("reporting is broken")

        self.aggregator.commands = commands_then_failure

    def turn(self, *events, outcome=None):
        """Returns what was told in one second."""
        self.time_s, self.told = self.time_s + 1, []
        self.runner.serve([Envelope(e, self.now(), 0, outcome, True) for e in events], self, 0)
        self.runner.run_committed()
        self.runner.report([], self.now())
        return {type(each): each for each in self.told}


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def kinds(status):
    return [problem.kind for problem in status.health.problems]


def test_a_setpoint_is_sent_before_the_next_command_is_asked_for(site):
    sent = []

    def watched(*arguments):
        for command in list(Aggregator.commands(site.aggregator, *arguments)):
            yield command
            if isinstance(command, Setpoint):
                sent.append(site.told[-1:] == [command])

    site.aggregator.commands = watched
    site.turn(Connected("a", "s1", max_kw=4), Connected("b", "s1", max_kw=4))
    assert sent == [True, True]


def test_a_fault_after_the_setpoints_loses_no_receipt_no_stay_and_no_status(site):
    site.turn(Connected("a", "s1", max_kw=4))
    site.fail_after(Setpoint | Receipt)
    outcomes = []
    told = site.turn(
        Disconnected("a", "s1"), Connected("b", "s1", max_kw=4), outcome=outcomes.append
    )
    assert (told[Setpoint].charger_id, told[Receipt].charger_id) == ("b", "a")
    assert list(site.store.statements) == [told[Receipt]]
    assert (site.store.stays["a"], site.store.stays["b"].session) == (None, "s1")
    assert all("control" in kinds(site.turn()[Status]) for _ in range(150))
    assert outcomes == [], "the broker must keep its messages"

    del site.aggregator.commands
    assert "control" not in kinds(site.turn()[Status])
    assert outcomes == [None, None]


def test_the_status_falls_silent_once_the_setpoints_have_expired_and_comes_back(site):
    site.turn(Connected("a", "s1", max_kw=4))
    site.fail_after(())
    assert [Status in site.turn() for _ in range(61)] == [True] * 59 + [False] * 2
    del site.aggregator.commands
    assert Status in site.turn()


def test_a_command_that_cannot_be_carried_out_costs_no_other(site):
    site.solvers.submit = lambda *_: 1 / 0
    commands = [Mock(spec=PlanRequest), a_receipt()]
    site.aggregator.commands = lambda *_: iter(commands)
    assert site.turn()[Receipt] == a_receipt()


def test_plans_wait_while_the_daemon_is_behind_but_not_for_ever(site):
    requests = []
    site.solvers.submit = lambda *_: requests.append(site.time_s)
    site.turn()
    site.aggregator.apply(Connected("a", "s1", max_kw=4), site.now())
    for site.time_s in range(2, 9):
        site.runner.serve([], site, 0, is_behind=True)
    assert requests == [6]
    assert any(isinstance(each, Setpoint) for each in site.told)

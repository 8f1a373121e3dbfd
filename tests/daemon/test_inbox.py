from types import SimpleNamespace

import pytest

from controller.daemon import inbox as inbox_module
from controller.daemon.inbox import MOST_WAITING, Inbox, Letter
from controller.model.events import Connected, LoadReading, Telemetry
from controller.model.time import Now

REPORT, CONNECT, READING = (
    Letter(event, Now(0, 0), 0, None, False)
    for event in (Telemetry("a", 1), Connected("a", "s"), LoadReading(5))
)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(inbox_module, "time", clock)
    return clock


def test_a_reading_goes_first_with_the_reports_before_it(clock):
    inbox = Inbox()
    inbox.remind("routine")
    inbox.put("arrival", CONNECT)
    for letter in [*[REPORT] * 1000, READING]:
        inbox.put("metered", letter)
    assert inbox.take(0) == ("metered", [*[REPORT] * 1000, READING])
    assert [inbox.take(0) for _ in range(3)] == [("arrival", [CONNECT]), ("routine", []), None]


def test_endless_readings_starve_nobody(clock):
    inbox, served = Inbox(), []
    inbox.remind("routine")
    for _ in range(10):
        clock.now_s += 0.1
        inbox.put("metered", READING)
        served.append(inbox.take(0)[0])
    assert served[0] == "metered"
    assert "routine" in served


def test_a_backlog_is_bounded_and_shuts_out_no_reading_and_no_other_transformer(clock):
    inbox = Inbox()
    assert sum(inbox.put("flooded", REPORT) for _ in range(MOST_WAITING)) == MOST_WAITING / 2
    assert sum(inbox.put("flooded", CONNECT) for _ in range(MOST_WAITING)) == MOST_WAITING / 2
    assert inbox.put("other", CONNECT)
    clock.now_s += 0.01
    assert [inbox.take(0)[0] for _ in range(2)] == ["flooded", "other"]
    assert inbox.put("flooded", READING)


def test_an_overload_overtakes_earlier_readings_and_work_that_is_late(clock):
    inbox = Inbox()
    inbox.remind("routine")
    inbox.put("calm", READING)
    clock.now_s += 1
    inbox.put("overloaded", READING, is_overload=True)
    assert [inbox.take(0)[0] for _ in range(3)] == ["overloaded", "calm", "routine"]

from types import SimpleNamespace

import pytest

from controller.daemon.loop import event_queue
from controller.daemon.loop.event_queue import MOST_WAITING, Envelope, EventQueue
from controller.model.events import Connected, LoadReading, Telemetry
from controller.model.time import Now

REPORT, CONNECT, READING = (
    Envelope(event, Now(0, 0), 0, None, False)
    for event in (Telemetry("a", 1), Connected("a", "s"), LoadReading(5))
)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(event_queue, "time", clock)
    return clock


def test_a_reading_goes_first_with_the_reports_before_it(clock):
    queue = EventQueue()
    queue.schedule("routine")
    queue.put("arrival", CONNECT)
    for envelope in [*[REPORT] * 1000, READING]:
        queue.put("metered", envelope)
    assert queue.take(0) == ("metered", [*[REPORT] * 1000, READING])
    assert [queue.take(0) for _ in range(3)] == [("arrival", [CONNECT]), ("routine", []), None]


def test_endless_readings_starve_nobody(clock):
    queue, served = EventQueue(), []
    queue.schedule("routine")
    for _ in range(10):
        clock.now_s += 0.1
        queue.put("metered", READING)
        served.append(queue.take(0)[0])
    assert served[0] == "metered"
    assert "routine" in served


def test_a_backlog_is_bounded_and_shuts_out_no_reading_and_no_other_transformer(clock):
    queue = EventQueue()
    assert sum(queue.put("flooded", REPORT) for _ in range(MOST_WAITING)) == MOST_WAITING / 2
    assert sum(queue.put("flooded", CONNECT) for _ in range(MOST_WAITING)) == MOST_WAITING / 2
    assert queue.put("other", CONNECT)
    clock.now_s += 0.01
    assert [queue.take(0)[0] for _ in range(2)] == ["flooded", "other"]
    assert queue.put("flooded", READING)


def test_an_overload_overtakes_earlier_readings_and_work_that_is_late(clock):
    queue = EventQueue()
    queue.schedule("routine")
    queue.put("calm", READING)
    clock.now_s += 1
    queue.put("overloaded", READING, is_overload=True)
    assert [queue.take(0)[0] for _ in range(3)] == ["overloaded", "calm", "routine"]


def test_a_report_overtakes_the_turns_that_only_tell_plans(clock):
    queue = EventQueue()
    for number in range(50):
        queue.schedule(f"telling plans {number}")
    clock.now_s += 0.25
    queue.put("reporting", REPORT)
    assert queue.take(0) == ("reporting", [REPORT])

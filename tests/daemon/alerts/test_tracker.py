"""When a problem is told, in virtual time."""

import pytest

from controller.daemon.alerts.tracker import AlertTracker
from controller.model.time import DAY_S, HOUR_S, Now


def told(is_present, for_s, delay_s=180, is_unknown=lambda at_s: False):
    """Each message's time, and whether it says that the problem is over."""
    tracker, messages = AlertTracker(), []
    for at_s in range(0, int(for_s), 10):
        present = {"meter": "silent"} if is_present(at_s) else {}
        unknown = is_unknown(at_s)
        changes = tracker.update(present, delay_s, Now(at_s, at_s), lambda _, it=unknown: it)
        messages += [(at_s, each.ended_s is not None) for each in changes]
    return messages


def test_one_message_once_it_has_lasted_and_one_once_it_is_over():
    assert told(lambda at_s: 100 <= at_s < 5000, DAY_S) == [(280, False), (5170, True)]


def test_a_short_problem_is_not_told_even_if_it_comes_every_hour():
    assert told(lambda at_s: at_s % HOUR_S < 170, DAY_S) == []


@pytest.mark.parametrize("period_s", [400, 600, 1800, 7200])
def test_a_device_that_flaps_for_two_days_causes_a_few_messages(period_s):
    messages = told(lambda at_s: at_s < 2 * DAY_S and at_s % period_s < period_s / 2, 3 * DAY_S)
    assert [is_over for _, is_over in messages] == [False, True] * (len(messages) // 2)
    assert 2 <= len(messages) <= 6


def test_a_problem_that_only_ever_pauses_is_told():
    ((at_s, is_over),) = told(lambda at_s: at_s % 150 < 120, HOUR_S)
    assert 900 < at_s < 1500 and not is_over


def test_a_day_later_it_is_a_new_problem():
    messages = told(lambda at_s: at_s % (2 * DAY_S) < 600, 3 * DAY_S)
    assert [at_s % (2 * DAY_S) for at_s, _ in messages] == [180, 770] * 2


def test_nothing_begins_or_ends_while_it_cannot_be_known():
    messages = told(lambda at_s: at_s < 1000, HOUR_S, is_unknown=lambda at_s: 500 < at_s < 2000)
    assert messages == [(180, False), (2170, True)]

"""When a limit is sent, and which limit may be in force, for either protocol."""

from controller.devices.limit_reconciler import Limit, LimitReconciler
from controller.model.time import Now


def at(seconds):
    return Now(seconds, seconds)


def holding(limit):
    reconciler = LimitReconciler(renew_s=15)
    reconciler.want(limit)
    reconciler.sending(limit, at(0))
    reconciler.confirm(limit)
    return reconciler


def test_a_new_limit_goes_at_once_and_is_repeated_until_confirmed():
    reconciler, limit = holding(Limit(6)), Limit(10)
    reconciler.want(limit)
    assert reconciler.due(at(1), repeat_s=5) == limit
    reconciler.sending(limit, at(1))
    assert [reconciler.due(at(s), 5) for s in (5, 6)] == [None, limit]
    reconciler.confirm(limit)
    assert reconciler.due(at(99), 5) is None
    reconciler.doubt_delivery()
    assert reconciler.due(at(1), 5) == limit


def test_a_limit_is_renewed_only_for_enough_time_and_never_once_expired():
    reconciler = holding(Limit(6, until_s=60))
    for until_s, now_s, is_due in [(70, 10, False), (75, 15, True), (75, 75, False)]:
        reconciler.want(Limit(6, until_s=until_s))
        assert (reconciler.due(at(now_s), 5) is not None) is is_due


def test_an_unanswered_raise_may_be_in_force_and_a_rejected_one_is_not():
    for was_rejected, held_a in [(False, 16), (True, 6)]:
        reconciler = holding(Limit(6))
        reconciler.sending(Limit(16), at(1))
        reconciler.failed(Limit(16), at(2), was_rejected=was_rejected)
        assert reconciler.held_a == held_a

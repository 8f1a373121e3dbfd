"""Samples, traces and the log of problems: their sums, and their bounds."""

import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from controller.daemon.history.load import LoadSampler
from controller.daemon.history.problem_log import ProblemLog
from controller.daemon.history.stays import MOST_STEPS, MOST_WISHES, StayTracer
from controller.daemon.problems import ProblemKey
from controller.model.commands import Reason
from controller.model.past import LoadSample, LoggedProblem, Span, StayKey, Trace
from controller.store import history
from tests.store.support import NOON, a_receipt, opened, write
from tests.support import ROOT
from tests.web.support import NOW, car, receipt, status

KOLKATA = ZoneInfo("Asia/Kolkata")


def after(seconds, *cars, **changes):
    return status(*cars, time=NOW + timedelta(seconds=seconds), **changes)


def test_a_sample_weighs_by_time_and_leaves_out_what_is_not_known():
    sampler = LoadSampler()
    for at_s, load_kw in [(0, 10), (100, 40), (150, None), (250, 10), (310, 10), (900, 99)]:
        sampler.add(after(at_s, load_kw=load_kw))
    first, second = sampler.unstored()
    assert (first.recorded_s, first.metered_s, first.load_kw, first.peak_kw) == (300, 200, 17.5, 40)
    assert (second.recorded_s, second.load_kw) == (10, 10)


def test_a_restless_stay_has_a_bounded_trace_that_adds_up_to_its_receipt():
    tracer = StayTracer()
    for n in range(600):
        reason = Reason.LIMIT if n % 2 else Reason.PLAN
        now = car(arrival=NOW, reason=reason, delivered_kwh=n / 10, setpoint_kw=6, wanted_kwh=n)
        tracer.add(after(60 * n, now), {})
    tracer.close(receipt(arrival=NOW, departure=NOW + timedelta(hours=10), energy_kwh=55))
    (trace,) = tracer.unstored().values()
    assert (len(trace.steps), len(trace.asked)) == (MOST_STEPS, MOST_WISHES)
    assert sum(each.drawn_kwh for each in trace.steps) == approx(55, abs=0.01)
    assert sum(each.offered_kwh for each in trace.steps) == approx(60, abs=0.01)
    assert (trace.steps[-1].end_s, trace.asked[-1].wanted_kwh) == (36_000, 599)


def test_a_flapping_problem_is_one_entry_and_holds_no_tag():
    log, key = ProblemLog("garage"), ProblemKey("charger", "bay-1")
    for n in range(100):
        log.update({} if n % 2 else {key: f"refused the tag 'A\\'{n}'; add it"}, 60.0 * n)
    log.update({key: "it is too hot"}, 6000)
    flapping, hot = log.unstored()
    assert (flapping.message, flapping.times) == ("refused a tag; add it", 50)
    assert (flapping.began_s, flapping.ended_s, hot.ended_s) == (0, 5940, None)


@pytest.fixture(params=["sqlite", "postgres"])
def store(request):
    is_sqlite = request.param == "sqlite"
    with opened(
        "sqlite://" if is_sqlite else request.getfixturevalue("postgres").new_database()
    ) as it:
        yield it


def test_a_months_figures_follow_the_local_clock_and_outlive_its_samples(store):
    february_s = int(datetime(2026, 2, 1, tzinfo=KOLKATA).timestamp())
    loads_kw = [10] * 12 + [40] * 6 + [20] * 6 + [-5] * 12
    samples = [
        LoadSample(february_s + 300 * (n - 24), 300, 300, kw, kw, 0, 0, 50, 1)
        for n, kw in enumerate(loads_kw)
    ]
    store.history.write("garage", samples)
    write(store, a_receipt("a"), a_receipt("b", shortfall_kwh=0), a_receipt("c", hours=500))
    write(store, a_receipt("d"), transformer="yard")
    before = (january, february), charging = store.history.months("garage", KOLKATA, 3600)
    assert (january.peak_kw, january.peak_start_s) == (30, february_s - 3600)
    assert (january.site_kwh, january.recorded_h, february.site_kwh) == (40, 2, 0)
    sums = [(each.month, each.stays, each.short_stays, each.energy_kwh) for each in charging]
    assert sums == [("2026-01", 2, 1, 9), ("2026-02", 1, 1, 4.5)]

    store.history.summarise_months("garage", february_s + 86_400, KOLKATA, 3600)
    store.history.prune_load("garage", february_s + 86_400, KOLKATA)
    assert store.history.samples("garage", 0, 2 * february_s) == samples[24:]
    assert store.history.months("garage", KOLKATA, 3600) == before


def test_old_and_surplus_records_are_deleted(store, monkeypatch):
    monkeypatch.setattr(history, "MOST_PROBLEMS", 3)
    keys = [StayKey(arrival_s, "a", "s\0") for arrival_s in (10, 30)]
    problems = [
        LoggedProblem(f"{scope}{n}", scope, "short", "a", None, "", n, n + 1)
        for scope, count in (("garage", 5), ("yard", 2))
        for n in range(count)
    ]
    store.history.write("garage", traces=dict.fromkeys(keys, Trace()), problems=problems)
    store.history.prune_records("garage", 20, 0)
    assert list(store.history.traces("garage", keys)) == keys[1:]
    assert [each.began_s for each in store.history.problems("garage", Span())] == [4, 3, 2]
    store.history.prune_records("yard", 0, 1.5)
    assert [each.began_s for each in store.history.problems("yard", Span())] == [1]


def test_the_history_of_the_sample_store_opens(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript((ROOT / "tests/store/formats/0003.sql").read_text())
    key = StayKey(int(NOON.timestamp()), "bay-3", "s1")
    with opened(f"sqlite:///{tmp_path}/old.db") as store:
        trace = store.history.traces("garage", [key])[key]
        loads, _ = store.history.months("garage", KOLKATA, 900)
    assert (trace.steps[0].limited_by, trace.asked[0].wanted_kwh) == ("garage L1", 5)
    assert [(each.month, each.peak_kw) for each in loads] == [("2025-12", 21.5), ("2026-01", 21.5)]

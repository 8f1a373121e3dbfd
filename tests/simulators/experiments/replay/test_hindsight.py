import math

import pytest
from pytest import approx

from controller.model.curves import Constant
from controller.planning.optimum import optimum
from simulators.experiments.hindsight import known_problem
from simulators.experiments.replay import hindsight, timeline
from simulators.experiments.replay.play import Figures
from simulators.experiments.replay.policy import Policy
from tests.simulators.experiments.replay.garages import by_hour, commuters, figures, garage, record


def in_windows(played, window_s):
    plant = played.new_plant()
    hindsight.play_hindsight(plant, played, window_s)
    return Figures.of(plant)


@pytest.mark.parametrize("capacity_kw", [4, 8])
def test_windows_come_to_the_same_as_one_solve(capacity_kw):
    played = garage(commuters(days=14), capacity_kw, 7.36)
    whole, windowed = in_windows(played, math.inf), in_windows(played, hindsight.WINDOW_S)
    assert windowed.delivered_kwh == approx(whole.delivered_kwh, rel=1e-4)
    assert windowed.cost == approx(whole.cost, rel=1e-3)
    assert windowed.overload_kwh == 0


def test_a_window_is_no_larger_in_a_longer_replay(monkeypatch):
    sizes = []
    solve = hindsight.best_rates_kw
    monkeypatch.setattr(
        hindsight, "best_rates_kw", lambda *given: sizes.append(len(given[1])) or solve(*given)
    )
    figures(garage(commuters(days=40, cars=2)), Policy.HINDSIGHT)
    assert len(sizes) > 10
    assert max(sizes) <= 2 * (3 + 3 + 3)


def test_it_agrees_with_the_planner_where_stays_fill_whole_slots():
    records = [record(f"bay-{n}", n % 3, 4 + n % 5, 3 + n) for n in range(8)]
    played = garage(records, 12, 7)
    setup = played.setup
    planned = optimum(known_problem(played.visits, 12, setup.base_load_kw, setup.prices, 900))
    result = figures(played, Policy.HINDSIGHT)
    assert result.delivered_kwh == approx(planned.energy_kwh.sum(), rel=1e-3)
    assert result.cost == approx(planned.costs.sum(), rel=1e-3)


def test_one_car_may_follow_another_within_a_slot(monkeypatch):
    played = garage([record("a", 0, 0.1, 1), record("b", 0.1, 0.2, 1)])
    assert figures(played, Policy.HINDSIGHT).sessions_served == 2
    # In whole slots, which very large replays fall back to, they share the room, but safely.
    monkeypatch.setattr(timeline, "MOST_CELLS", 1)
    coarse = figures(played, Policy.HINDSIGHT)
    assert (coarse.delivered_kwh, coarse.overload_kwh) == (approx(1, abs=0.01), 0)


@pytest.mark.parametrize(("peak_per_kw", "peak_kw", "cost"), [(7, 10, 40), (9, 2.5, 100)])
def test_the_peak_is_weighed_against_the_whole_month(peak_per_kw, peak_kw, cost):
    """One more kW moves 2 kWh into the cheap hours, 20 nights running, which saves 8.

    From one night, or one window, the higher peak would never pay.
    """
    records = [record("a", 24 * day, 24 * day + 8, 20) for day in range(20)]
    prices = {"peak_per_kw": peak_per_kw}
    result = figures(garage(records, 20, 10, prices=prices), Policy.HINDSIGHT)
    assert result.peak_cost == approx(peak_kw * peak_per_kw, rel=1e-3)
    assert result.bill == approx(cost + result.peak_cost, rel=1e-3)


def test_each_month_has_its_own_peak_which_includes_the_base_load():
    february_h = 24 * 35
    records = [record("a", 0, 2, 16), record("a", february_h, february_h + 2, 4)]
    played = garage(records, 20, prices={"peak_per_kw": 10}, base_kw=Constant(3))
    result = figures(played, Policy.HINDSIGHT)
    assert result.monthly_peaks_kw == approx({"2026-01": 11, "2026-02": 5}, rel=1e-3)
    assert result.peak_cost == approx(10 * (11 + 5), rel=1e-3)


def test_solar_surplus_is_used_before_cheap_imports():
    prices = {"export_per_kwh": Constant(0.05)}
    played = garage([record("a", 0, 14, 10)], prices=prices, base_kw=by_hour({0: 0, 11: -3, 13: 0}))
    result = figures(played, Policy.HINDSIGHT)
    assert result.bill == approx(6 * 0.05 + 4 * 0.1)

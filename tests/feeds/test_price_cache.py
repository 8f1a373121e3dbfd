import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config.prices import Market
from controller.feeds.price_cache import HISTORY_S, PriceCache
from controller.feeds.schedules import Polling, Watching
from controller.model.curves import DailyProfile, Series
from controller.model.errors import InputError
from tests.inputs.samples import OSLO, at, rows, save, slots

NOW_S = at("2026-01-13T12:00Z")
QUARTERS_S = NOW_S + np.arange(13) * 900.0


def market(values, minutes=60, start_s=NOW_S, currency=None):
    return Market(Series.from_rows(slots(start_s, minutes, values)), currency=currency)


updates = st.tuples(
    st.booleans(),
    st.sampled_from([1, 2, 4]),
    st.lists(st.none() | st.integers(-2, 2), min_size=3, max_size=3).filter(any),
)


@given(st.lists(updates, max_size=6))
def test_each_quarter_has_the_latest_pushed_price_or_else_the_latest_sourced(sequence):
    told = []
    cache = PriceCache(Market(), told.append)
    layers = np.full((2, 12), np.nan)
    for is_pushed, quarters, values in sequence:
        for repeat in (False, True):
            count = len(told)
            take = cache.take_pushed if is_pushed else cache.take_sourced
            take(market(values, 15 * quarters), NOW_S)
            assert not repeat or len(told) == count
        for index, value in enumerate(values):
            if value is not None:
                layers[int(is_pushed), index * quarters : (index + 1) * quarters] = value
        expected = np.where(np.isnan(layers[1]), layers[0], layers[1])
        np.testing.assert_allclose(told[-1].energy_per_kwh.means(QUARTERS_S), expected, atol=1e-9)


def test_pushed_prices_patch_a_profile_until_withdrawn():
    told = []
    cache = PriceCache(Market(DailyProfile((0.0,), (1.0,), OSLO)), told.append)
    cache.take_pushed(market([3, None, 5], 30), NOW_S)
    hours_s = NOW_S + np.arange(-1, 4) * 3600.0
    assert list(pickle.loads(pickle.dumps(told[-1])).energy_per_kwh.means(hours_s)) == [1, 2, 3, 1]
    cache.withdraw_pushed(NOW_S + 60)
    assert list(told[-1].energy_per_kwh.means(hours_s)) == [1, 2, 1, 1]


def test_history_is_kept_and_bounded():
    cache = PriceCache(Market(), lambda market: None)
    for day in range(100):
        cache.take_sourced(market([day], 1440, NOW_S + day * 86400), NOW_S + day * 86400)
    kept = cache.in_force().energy_per_kwh.values
    assert list(kept) == list(range(99 - round(HISTORY_S / 86400), 100))


def test_an_old_file_is_neither_news_nor_forgotten():
    old, told = market([1, 2], start_s=NOW_S - 1e8), []
    cache = PriceCache(old, told.append)
    cache.take_sourced(old, NOW_S)
    assert (told, rows(cache.in_force().energy_per_kwh)) == ([], rows(old.energy_per_kwh))


def test_the_currency_cannot_change():
    cache = PriceCache(market([1], currency="EUR"), lambda market: None)
    with pytest.raises(InputError, match="from EUR to NOK"):
        cache.take_sourced(market([11], currency="NOK"), NOW_S)
    assert list(cache.in_force().energy_per_kwh.values) == [1]


def test_polling_backs_off_and_recovers():
    polling = Polling(1800)
    for wait_s in (30, 60, 120, 240, 480, 960, 1920, 3600, 3600):
        polling.failed(0, 0)
        assert not polling.is_due(0.79 * wait_s) and polling.is_due(wait_s)
    polling.succeeded(0)
    assert not polling.is_due(1799) and polling.is_due(1800)
    polling.failed(0, 0)
    assert polling.is_due(30)
    polling.failed(0, 7200)
    assert not polling.is_due(7199)


def test_a_file_is_read_once_it_has_stopped_changing(tmp_path):
    watching = Watching(tmp_path)
    clock = iter(range(0, 10_000, 100))

    def looks(count):
        return [watching.is_due(next(clock)) for _ in range(count)]

    assert looks(2) == [False, True]
    watching.succeeded(next(clock))
    assert looks(1) == [False]
    save(tmp_path, "half")
    assert looks(1) == [False]
    save(tmp_path, "half and whole")
    assert looks(2) == [False, True]
    watching.failed(next(clock), 0)
    assert looks(3) == [False, False, True]

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.model.curves import DailyProfile, Series, means_or_estimates

OSLO = ZoneInfo("Europe/Oslo")


@pytest.mark.parametrize(
    ("month", "day", "hours"), [(3, 29, [0, 1, 3, 4, 5]), (10, 25, [0, 1, 2, 2, 3])]
)
def test_a_daily_profile_follows_the_clock_when_it_changes(month, day, hours):
    profile = DailyProfile(tuple(h * 3600 for h in range(24)), tuple(range(24)), OSLO)
    edges_s = datetime(2026, month, day, tzinfo=OSLO).timestamp() + np.arange(6.0) * 3600
    assert profile.means(edges_s).tolist() == hours


def test_a_series_averages_mixed_steps_and_knows_its_gaps():
    series = Series.from_rows([(0, 900, 4), (900, 3600, 0), (7200, 10800, -1)])
    means = series.means(np.arange(5.0) * 3600)
    assert means[[0, 2]].tolist() == [1, -1]
    assert np.isnan(means[[1, 3]]).all()


def test_an_unknown_hour_is_estimated_from_the_nearest_known_day():
    series = Series.from_rows([(h * 3600, (h + 1) * 3600, h) for h in range(48)])
    assert means_or_estimates(series, (100 * 24 + np.arange(3.0)) * 3600).tolist() == [24, 25]
    assert means_or_estimates(series, (-48 + np.arange(3.0)) * 3600).tolist() == [0, 1]

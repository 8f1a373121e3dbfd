"""The chance that a car leaves in each hour, from its own and the site's past stays."""

import numpy as np
import pytest

from controller.model.time import HOUR_S
from controller.planning.forecast.departures import stay_lengths


def chance_within(hours, own=(), others=(), later_h=0):
    stay_s = np.array([*own, *others], dtype=float) * HOUR_S
    is_own, ones = np.arange(len(stay_s)) < len(own), np.ones(len(stay_s))
    lengths_s, chances = stay_lengths(stay_s, later_h * HOUR_S * ones, ones, is_own)
    assert chances.sum() == pytest.approx(1) and chances.min() >= 0
    return chances[lengths_s < hours * HOUR_S].sum()


MIXED = [1.5] * 100 + [12.5] * 400


def test_a_new_driver_is_like_the_site():
    assert chance_within(4, others=MIXED) == pytest.approx(0.2, abs=0.01)


def test_a_clean_record_lowers_the_risk_slowly_and_never_to_nothing():
    chances = [chance_within(4, [12.5] * count, MIXED) for count in (3, 20, 80)]
    assert 0.2 > chances[0] > 0.05 > chances[1] > 0.005 > chances[2] > 0


def test_one_short_stay_raises_the_risk_in_the_hours_around_it():
    def between_1_and_2_h(own):
        return chance_within(2, own, MIXED) - chance_within(1, own, MIXED)

    assert between_1_and_2_h([12.5] * 20 + [3.5]) > 2 * between_1_and_2_h([12.5] * 21)


def test_a_long_stay_ends_at_its_usual_time_of_day_and_a_short_one_after_its_usual_length():
    assert chance_within(11, others=[12.5] * 200) < 0.01
    assert chance_within(11, others=[12.5] * 200, later_h=2) > 0.8
    assert chance_within(1, others=[1.5] * 200, later_h=1) < 0.01

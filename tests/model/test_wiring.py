"""Constraints against sums of phasors that are worked out here, from the three voltages."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from controller.model.site import Transformer
from controller.model.wiring import Wiring

VOLTAGES = {f"L{n + 1}": cmath.rect(1, -2 * math.pi * n / 3) for n in range(3)}
WIRED = [("L1", "L2"), ("L3", "L2"), ("L3", "L1"), ("L1",), ("L2",), ("L2", "L3", "L1")]
WIRING = Wiring(
    Transformer(
        id="site",
        capacity_kw=100,
        voltage=120,
        max_current_a=100,
        primary={"voltage": 480, "max_current_a": 40},
        charger=[
            {"id": str(number), "phases": phases, "voltage": 208 if len(phases) == 2 else None}
            for number, phases in enumerate(WIRED)
        ],
    )
)
CURRENTS = st.lists(st.integers(0, 32), min_size=len(WIRED), max_size=len(WIRED))


def true_a(currents_a):
    lines = dict.fromkeys(VOLTAGES, 0j)
    for phases, amperes in zip(WIRED, currents_a, strict=True):
        if len(phases) == 2:
            current = amperes * (VOLTAGES[phases[0]] - VOLTAGES[phases[1]]) / math.sqrt(3)
            lines[phases[0]] += current
            lines[phases[1]] -= current
        for phase in phases if len(phases) != 2 else ():
            lines[phase] += amperes * VOLTAGES[phase]
    before = {"L1": "L3", "L2": "L1", "L3": "L2"}
    return {f"site {phase}": abs(lines[phase]) for phase in lines} | {
        f"site primary {phase}": abs(lines[phase] - lines[before[phase]]) / 4 for phase in lines
    }


def counted_a(currents_a):
    loads, found = np.zeros(len(WIRING.constraints)), {}
    for number, amperes in enumerate(currents_a):
        for index, weight in WIRING.connection(str(number), None, None).weights:
            loads[index] += weight * amperes
    for constraint, load in zip(WIRING.constraints[1:], loads[1:], strict=True):
        found[constraint.name] = max(found.get(constraint.name, 0), load)
    return found


@given(CURRENTS, CURRENTS)
def test_no_current_is_above_its_count_even_if_some_cars_take_less(offered_a, less_a):
    counted = counted_a(offered_a)
    for drawn_a in (offered_a, list(map(min, offered_a, less_a))):
        assert all(counted[name] >= amperes - 1e-9 for name, amperes in true_a(drawn_a).items())


@given(CURRENTS)
def test_under_one_percent_of_the_fullest_line_or_primary_is_left_unused(currents_a):
    currents_a[-1] = 0  # A three-phase car may also start on one phase.
    counted, true = counted_a(currents_a), true_a(currents_a)
    for names in (list(true)[:3], list(true)[3:]):
        assert max(map(counted.get, names)) <= 1.01 * max(map(true.get, names)) + 1e-9


def test_a_base_load_counts_in_full_on_its_line_and_on_both_primary_lines():
    room = WIRING.constraint_room(np.array([[100.0], [80], [100], [100]]))[:, 0]
    left_a = {each.name: amperes for each, amperes in zip(WIRING.constraints, room, strict=True)}
    assert (left_a["site L1"], left_a["site L2"], left_a["site primary L3"]) == (80, 100, 40)
    assert left_a["site primary L1"] == left_a["site primary L2"] <= 40 - 20 / 4


@pytest.mark.parametrize(("car_phases", "watts_per_a"), [(1, 230), (2, 230), (3, 398), (None, 398)])
def test_without_a_neutral_a_one_phase_car_is_between_two_phases(car_phases, watts_per_a):
    site = Transformer(
        id="s", capacity_kw=25, neutral=False, max_current_a=63, charger=[{"id": "a"}]
    )
    connection = Wiring(site).connection("a", None, car_phases)
    assert connection.kw_per_a * 1000 == pytest.approx(watts_per_a, abs=0.5)
    assert len(connection.terminals) == (2 if watts_per_a == 230 else 3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"neutral": False, "charger": [{"id": "a", "phases": ["L1"]}]}, "name both phases"),
        ({"neutral": False, "charger": [{"id": "a", "voltage": 230}]}, "only for a charger on two"),
        (
            {"neutral": False, "charger": [{"id": "a", "phases": ["L1", "L2"], "voltage": 400}]},
            "has 230 V between two phases",
        ),
        ({"primary": {"voltage": 480, "max_current_a": 40}}, "required with primary"),
        ({"max_imbalance_a": 4.6, "charger": [{"id": "a"}]}, "could never start"),
    ],
)
def test_a_grid_that_cannot_exist_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        Transformer(id="s", capacity_kw=20, **keys)

import pytest

from simulators.experiments.faults.judge import judge_night

# All but the first once found a fault.
SEEDS = [1, 853, 901, 912, 948, 1074, 1306, 1424, 1440, 2681]
SEEDS += [14281, 14750, 15144, 16297, 16386, 16585, 17859, 18506, 18528, 19502, 20261, 20929]
SEEDS += [21539, 22271, 23207, 23648, 24004, 24094, 26506, 27041, 30496, 33107]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_night_of_faults_breaks_no_promise(seed):
    verdict = judge_night(seed)
    assert verdict.breaches == []
    assert verdict.metered_kwh > 5


@pytest.mark.parametrize("seed", [1, 2])
def test_a_night_without_a_neutral_breaks_no_promise(seed):
    assert judge_night(seed, neutral=False).breaches == []


def test_a_night_without_a_neutral_fails_a_controller_without_limits():
    assert any("L" in each for each in judge_night(1, neutral=False, without_limit=True).breaches)

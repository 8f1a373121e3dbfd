import pytest

from simulators.experiments.faults.verdict import judge_night
from simulators.plant.feeder import Conductor


@pytest.mark.parametrize(
    "seed", [1, 33, 88, 221, 292, 311, 481, 507, 594, 739, 803, 1086, 1263, 1757, 1924]
)
def test_a_night_of_faults_breaks_no_promise(seed):
    verdict = judge_night(seed)
    assert verdict.breaches == []
    assert verdict.metered_kwh > 5


def test_the_judge_fails_a_dispatcher_without_its_limit():
    assert any("overloaded" in breach for breach in judge_night(3, without_limit=True).breaches)


def test_the_judge_excuses_a_rise_of_the_base_load_for_the_grace_only():
    conductor = Conductor("L1", limit=10)
    conductor.carry(base=2, cars=8, start_s=0, end_s=100, grace_s=15)
    conductor.carry(base=5, cars=8, start_s=100, end_s=114, grace_s=15)
    assert conductor.first_caused_s is None
    conductor.carry(base=5, cars=8, start_s=114, end_s=120, grace_s=15)
    assert (conductor.first_caused_s, conductor.caused_h) == (115, pytest.approx(3 * 5 / 3600))


def test_the_judge_excuses_no_rise_of_the_cars():
    conductor = Conductor("L1", limit=10)
    conductor.carry(base=2, cars=8, start_s=0, end_s=100, grace_s=15)
    conductor.carry(base=2, cars=8.1, start_s=100, end_s=100.5, grace_s=15)
    assert conductor.first_caused_s == 100

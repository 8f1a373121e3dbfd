import pytest

from simulators.experiments.faults.judge import judge_night


@pytest.mark.parametrize("seed", [1, 853, 901, 912, 948, 1074, 1306, 1424, 1440, 2681])
def test_a_night_of_faults_breaks_no_promise(seed):
    verdict = judge_night(seed)
    assert verdict.breaches == []
    assert verdict.metered_kwh > 5

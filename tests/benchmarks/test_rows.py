"""Every row runs at a tiny size and passes its own checks. No time is judged here."""

import json

import pytest

from benchmarks import planning
from benchmarks.__main__ import ROWS
from benchmarks.figures import CheckFailed, Figure, Sizes, p99
from benchmarks.report import describe_machine, markdown
from tests.support import need_program, run

TINY = Sizes(cars=10, transformers=2, duration_s=2, rounds=1, repeats=1)


@pytest.mark.parametrize("name", ROWS)
def test_a_row_passes_its_checks(name):
    if name not in ("plan", "crowding", "growth", "memory"):
        need_program("mosquitto")
    assert ROWS[name](TINY)


def test_a_different_optimum_fails_the_row(monkeypatch):
    dense_optimum = planning.dense_optimum
    monkeypatch.setattr(planning, "dense_optimum", lambda *given: 1.001 * dense_optimum(*given))
    with pytest.raises(CheckFailed, match="optimum for cost"):
        planning.against_dense(TINY)


def test_the_verdict_follows_the_figure():
    figures = [Figure("a", 51, "ms", at_most=50), Figure("b", 10, "×", at_least=10), Figure("c", 1)]
    assert markdown(describe_machine(), figures, {"d": "why"}).splitlines()[-4:] == [
        "| a | 51 ms | at most 50 ms | **missed** |  |",
        "| b | 10 × | at least 10 × | met |  |",
        "| c | 1 |  |  |  |",
        "| d |  |  | **failed** | why |",
    ]


def test_p99_is_by_nearest_rank():
    assert (p99(range(200, 0, -1)), p99([3, 9, 1])) == (198, 9)


def test_the_command_runs_only_the_chosen_row():
    done = run("benchmarks", "--only", "growth", "--cars", 2, "--repeats", 1, "--json")
    assert done.returncode == 0, done.stderr
    assert list(json.loads(done.stdout)["rows"]) == ["growth"]

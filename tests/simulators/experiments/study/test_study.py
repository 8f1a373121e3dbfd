import csv
import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from controller.model.errors import InputError
from controller.model.options import Objective, Scheme
from simulators.cli import app
from simulators.experiments.study import summary
from simulators.experiments.study.experiments import REVENUE, Design, Study
from simulators.experiments.study.night import Case, Night, play


def in_process(*arguments):
    return CliRunner().invoke(
        app, ["study", "--processes", "1", *arguments], catch_exceptions=False
    )


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    done = in_process("--cars", "8,4", "--seeds", "2", "--json", "--report", str(folder))
    return json.loads(done.stdout), folder


def test_updating_is_within_a_percent_of_static(small):
    document, _ = small
    assert document["cars"] == [4, 8]
    assert document["cost_saving_percent"]["static"] == approx(23.5, abs=3)
    assert document["revenue_gain_percent"]["static"] == approx(90, abs=15)
    for gaps in document["gap_percent"].values():
        assert -1e-3 < gaps["updating"] < 1


def test_stronger_chargers_earn_more_and_rarer_updates_take_less_work(small):
    cases = [c for c in small[0]["cases"] if c["cars"] == 8 and c["cost_cap"] == "baseline"]
    cases = [case for case in cases if case["objective"] == "revenue"]
    by_kw = sorted((c["max_kw"], c["revenue"]) for c in cases if c["scheme"] == "static")
    assert [kw for kw, _ in by_kw] == [3.3, 4.4, 5.5, 6.6, 7.7, 8.8]
    assert by_kw == sorted(by_kw, key=lambda pair: pair[1])
    work = {c["every"]: c["cars_planned"] for c in cases if c["scheme"] == "updating"}
    assert work == {1: 36, 2: 24, 5: 12}


def test_the_report_holds_every_night(small):
    document, folder = small
    with (folder / "nights.csv").open(encoding="utf-8-sig", newline="") as stream:
        nights = list(csv.DictReader(stream))
    total = sum(case["cost"] for case in document["cases"])
    assert sum(float(night["cost"]) for night in nights) == approx(2 * total)
    page = (folder / "report.html").read_text("utf-8")
    assert all(f"{figure}" in page for figure in ("Fig. 4", "Figs. 5 and 7", "Fig. 6", "8 and 9"))


def test_a_scheme_that_starves_cars_is_marked():
    design = Design([70], 1)
    cases = [REVENUE.case(70, scheme) for scheme in Scheme if scheme is not Scheme.UPDATING]
    nights = {case: [play(Night(case, 1), print)[0]] for case in cases}
    static = Case(70, Scheme.STATIC, Objective.REVENUE)
    nights[REVENUE.case(70, Scheme.UPDATING)] = nights[static]
    rows = summary.fleet_table(Study(design, nights, {}), REVENUE).rows
    assert ["short" in row[1] for row in rows] == [False, True, False]


def test_the_tables_stand_beside_the_papers_figures():
    text = in_process("--cars", "1", "--seeds", "1").stdout
    assert all(figure in text for figure in ("132", "17.4", "113", "stands in"))


@pytest.mark.parametrize("cars", ["0", "2.5", "ten", "10,"])
def test_a_bad_fleet_size_is_refused(cars):
    with pytest.raises(InputError, match="--cars"):
        in_process("--cars", cars)

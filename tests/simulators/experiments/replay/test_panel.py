import json
from datetime import date, datetime, timedelta

import pytest
from typer.testing import CliRunner

from controller.model.errors import InputError
from simulators.cli import app
from tests.support import ROOT

FIRST_MONDAY = datetime.fromisoformat("2026-01-05")
CHARGES_BY_WEEK = (9, 1, 1, 1, 3, 2, 4)


@pytest.fixture
def panel(tmp_path):
    rows = ["location,driver,arrival,departure,energy_kwh"]
    for week, charges in enumerate(CHARGES_BY_WEEK):
        for number in range(charges):
            arrival = FIRST_MONDAY + timedelta(weeks=week, hours=22, minutes=number)
            rows.append(f"TRO,car {number},{arrival},{arrival + timedelta(hours=2)},7")
    (tmp_path / "norway-apartments.csv").write_text("\n".join(rows))

    def run(*flags):
        fixed = [str(tmp_path), "--configs", str(ROOT / "config"), "--processes", "1"]
        return CliRunner().invoke(app, ["panel", *fixed, *flags], catch_exceptions=False).stdout

    return run


def test_the_halves_take_turns_among_the_busiest_weeks_that_have_a_history(panel):
    flags = ("--site", "TRO", "--heard", "stated-nothing", "--json")
    halves = [
        json.loads(panel(*flags, "--half", half))["cases"] for half in ("tuning", "published")
    ]
    mondays = [[date.fromisoformat(case["monday"]) for case in cases[::2]] for cases in halves]
    assert mondays == [[date(2026, 2, 16), date(2026, 2, 9)], [date(2026, 2, 2)]]
    tight, roomy = halves[1]
    assert roomy["capacity_kw"] == 2 * tight["capacity_kw"]
    unregulated = tight["figures"]["baseline"]
    assert unregulated["delivered_kwh"] / unregulated["wanted_kwh"] >= 0.95
    assert tight["capacity_kw"] < 3 * 7.36


def test_it_prints_a_table_for_each_case_with_its_worst_week(panel):
    text = panel("--site", "TRO")
    titles = ("Nothing stated, roomy", "Nothing stated, tight", "The truth stated")
    assert sorted(titles, key=text.index) == list(titles)
    assert text.count("Worst") == text.count("2026-02-02") - 1 == 3


@pytest.mark.parametrize(("site", "message"), [("Mars", "choose from"), ("JPL", "jpl-2019")])
def test_bad_input_names_its_cause(panel, site, message):
    with pytest.raises(InputError, match=message):
        panel("--site", site)

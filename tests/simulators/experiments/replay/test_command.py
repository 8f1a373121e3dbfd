import csv
import json

import pytest
from playwright.sync_api import sync_playwright
from pytest import approx
from typer.testing import CliRunner

from controller.model.errors import InputError
from simulators.cli import app
from simulators.experiments.replay.play import Run, play
from simulators.experiments.replay.policy import Policy
from simulators.experiments.replay.trace import MOST_CHARGERS, MOST_STEPS
from tests.simulators.experiments.replay.garages import figures, garage, record
from tests.support import ROOT, need_program, run

HOSTILE = "=1<img src=x onerror=alert(1)><a href='x'>"
RECORDS = f"""site,charger,driver,arrival,departure,energy_kwh
east,bay-1,,2026-01-04 18:00,2026-01-04 22:00,9
east,bay-1,</script>,2026-01-05 22:00,2026-01-06 04:00,20
east,{HOSTILE},,2026-01-05 23:00,2026-01-06 01:00,10
east,bay-3,,2026-01-05 23:30,,5
west,bay-9,,2026-01-05 12:00,2026-01-05 13:00,3
east,bay-1,,2026-01-06 00:00,2026-01-06 07:00,8
"""


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "records.csv").write_text(RECORDS)
    return [
        *("replay", str(ROOT / "config/replay-apartments.toml"), "--where", "site=east"),
        *("--sessions", str(tmp_path / "records.csv"), "--from", "2026-01-05", "--days", "1"),
        *("--max-kw", "7.36"),
    ]


def in_process(*arguments):
    return CliRunner().invoke(
        app, [*map(str, arguments), "--processes", "1"], catch_exceptions=False
    )


def test_the_json_follows_the_contract_on_two_processes(arguments):
    done = run("simulators", *arguments, "--json", "--processes", "2")
    assert done.returncode == 0, done.stderr
    assert "rows skipped: no time of departure (1)" in done.stderr
    policies = json.loads(done.stdout)["policies"]
    assert list(policies) == [
        "controller",
        "stated-nothing",
        "baseline",
        "least-laxity",
        "hindsight",
    ]
    for each in policies.values():
        assert (each["sessions"], each["sessions_served"], each["overload_kwh"]) == (2, 2, 0)
        assert each["wanted_kwh"] == 30
        assert each["delivered_kwh"] == approx(30, abs=0.1)
        assert each["bill"] == each["cost"] == approx(each["cost_per_kwh"] * each["delivered_kwh"])
        assert 7 < each["peak_kw"] < 15
    assert policies["hindsight"]["cost"] == approx(policies["controller"]["cost"], rel=0.01)
    assert policies["controller"]["cost"] < policies["baseline"]["cost"]
    assert policies["stated-nothing"]["cost"] == approx(policies["baseline"]["cost"], rel=0.001)


def test_drivers_who_state_nothing_are_shown_first_and_can_be_played_alone(arguments):
    text = in_process(*arguments).stdout
    first = text.index("where drivers state nothing, Ampherd serves 2 of 2 in full")
    assert first < text.index("where drivers state their true departure") < text.index("go-e")
    assert "USD" in text[first:].splitlines()[0]
    alone = json.loads(in_process(*arguments, "--stated-nothing", "--json").stdout)
    assert (alone["heard"], "stated-nothing" in alone["policies"]) == ("stated-nothing", False)
    costs = [alone["policies"][name]["cost"] for name in ("controller", "baseline")]
    assert costs[0] == approx(costs[1], rel=0.001)


def test_several_capacities_say_how_small_is_enough(arguments):
    capacities = ["--capacity-kw", "2,6", "--capacity-kw", "15"]
    policies = ["--policy", "baseline", "--policy", "hindsight"]
    document = json.loads(in_process(*arguments, *capacities, *policies, "--json").stdout)
    assert [each["capacity_kw"] for each in document["capacities"]] == [2, 6, 15]
    assert document["enough_kw"] == {"baseline": 15, "hindsight": 6}
    text = in_process(*arguments, "--capacity-kw", "2,6", *policies).stdout
    assert "Unregulated: none; it needs more than 6 kW" in text
    assert "Hindsight: 6 kW" in text


def test_whole_amperes_are_compared_with_any_rate(arguments):
    text = in_process(*arguments, "--whole-amperes").stdout
    assert "Ampherd at any rate" in text
    assert "Whole amperes and the pause rules change the cost per kWh by" in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--capacity-kw", "30,lots"], "'lots' is no number"),
        (["--capacity-kw", "nan"], "nan is not between"),
        (["--max-kw", "nan"], "--max-kw: must be between"),
        (["--from", "2025-01-01"], "choose --from between 2026-01-04 and 2026-01-06"),
        (["--from", "9999-12-31"], "--from: must lie between"),
        (["--where", "site"], "needs a name, then ="),
        (["--stated"], "none of these charges has a stated departure"),
        (["--stated", "--stated-departure"], "not both"),
        (["--transformer", "other"], "choose a transformer"),
        (["--report", __file__], "--report: cannot write into"),
    ],
)
def test_bad_input_names_its_cause(arguments, flags, message):
    with pytest.raises(InputError, match=message):
        in_process(*arguments, *flags)


@pytest.fixture
def report(arguments, tmp_path):
    policies = ["--policy", "baseline", "--policy", "hindsight"]
    in_process(*arguments, *policies, "--capacity-kw", "6,15", "--report", tmp_path / "report")
    return tmp_path / "report"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_csv_files_add_up_and_keep_text_as_text(report):
    sessions, load = rows(report / "sessions.csv"), rows(report / "load.csv")
    assert {row["charger"] for row in sessions} == {"bay-1", f"'{HOSTILE}"}
    totals = rows(report / "policies.csv")
    assert len(totals) == 4
    for total in totals:

        def sum_of(column, table, total=total):
            same = [r for r in table if all(r[k] == total[k] for k in ("policy", "capacity_kw"))]
            return sum(float(row[column]) for row in same)

        assert sum_of("cost", sessions) == approx(float(total["cost"]), abs=1e-4)
        assert sum_of("cars_kw", load) * 5 / 60 == approx(float(total["delivered_kwh"]), abs=1e-3)


def test_the_page_draws_offline_and_keeps_text_as_text(report):
    troubles = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=need_program("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(offline=True)
        page.set_default_timeout(120_000)
        page.on("pageerror", troubles.append)
        page.on("dialog", troubles.append)
        page.on("request", lambda r: r.url.startswith("http") and troubles.append(r.url))
        page.goto((report / "report.html").as_uri())
        page.get_by_role("button", name="Hindsight").click()
        page.locator(".heatmaplayer image").wait_for()
        assert page.locator(".chart").count() == page.locator(".js-plotly-plot").count() == 7
        assert HOSTILE in page.locator(".y3tick").all_text_contents()
        assert page.locator("main a, main img").count() == 0
    assert troubles == []


def test_a_trace_stays_small_however_long_the_replay():
    records = [record(f"bay-{day}", 24 * day, 24 * day + 3, 5) for day in range(100)]
    played = garage(records)
    trace = play(Run(played, Policy.HINDSIGHT, traced=True)).trace
    assert trace.charger_kw.shape[0] == MOST_CHARGERS
    assert trace.charger_kw.shape[1] <= MOST_STEPS
    assert trace.cars_kw.sum() * trace.step_s / 3600 == approx(500)
    assert trace.sessions[:, 1].sum() == approx(figures(played, Policy.HINDSIGHT).cost)


def test_a_real_week_gives_the_known_figures(data):
    done = in_process(
        *("replay", ROOT / "config/replay-apartments.toml", "--where", "location=TRO_R"),
        *("--sessions", data / "sessions/norway-apartments.csv", "--from", "2020-01-13"),
        *("--days", "7", "--max-kw", "7.36", "--json"),
        *("--policy", "baseline", "--policy", "least-laxity", "--policy", "hindsight"),
    )
    baseline, laxity, best = json.loads(done.stdout)["policies"].values()
    # The figures of an independent prototype.
    assert baseline["delivered_kwh"] / best["delivered_kwh"] == approx(0.932, abs=0.003)
    assert laxity["cost_per_kwh"] / best["cost_per_kwh"] == approx(1.038, abs=0.003)
    assert laxity["sessions_served"] == best["sessions_served"] == best["sessions"]


def test_ordinary_cars_are_served_without_an_overload_and_the_seed_picks_them(arguments):
    flags = ["--realistic", "--policy", "controller", "--capacity-kw", "10", "--json"]
    one, other = (
        json.loads(in_process(*arguments, *flags, "--seed", seed).stdout)["policies"]["controller"]
        for seed in (1, 2)
    )
    assert one != other
    for each in (one, other):
        assert each["delivered_kwh"] > 0.9 * each["wanted_kwh"]
        assert each["caused_overload_kwh"] < 0.01

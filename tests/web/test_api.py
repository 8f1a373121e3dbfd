import csv
import io
from datetime import UTC, datetime

import pytest

from controller.model.commands import Settlement
from controller.model.demand import Demand
from controller.model.errors import Refused
from controller.model.events import Requested
from controller.model.status import Alert
from controller.web.history import LoadHistory
from controller.web.receipts import PAGE
from tests.web.support import STAY, Site, at, car, plan, receipt, status

GARAGE = "/api/transformers/garage"


def test_a_change_becomes_a_request_for_that_session(site):
    change = {
        "session": "s",
        "departure": "2031-01-16T06:30",
        "energy_kwh": 12,
        "charge_now": False,
    }
    assert site.http.patch(STAY, json=change).status_code == 200
    wanted = Requested("bay-1", "s", at(12.5).timestamp(), Demand(energy_kwh=12), False)
    assert site.events == [("garage", wanted)]


def test_at_a_clock_change_the_earlier_reading_counts(site):
    for local, utc in (
        ("2031-03-30T02:30", datetime(2031, 3, 30, 0, 30, tzinfo=UTC)),
        ("2031-10-26T02:30", datetime(2031, 10, 26, 0, 30, tzinfo=UTC)),
        ("2031-10-26T02:30+01:00", datetime(2031, 10, 26, 1, 30, tzinfo=UTC)),
    ):
        site.http.patch(STAY, json={"session": "s", "departure": local})
        assert site.events[-1][1].departure_s == utc.timestamp()


def test_bad_changes_name_their_field_and_reach_nothing(site):
    for body, start in (
        ('{"charge_now": true}', "session:"),
        ('{"session": "s"}', "body: states nothing"),
        ('{"session": "s", "energy_kwh": NaN}', "energy_kwh:"),
        ('{"session": "s", "energy_kwh": -1}', "energy_kwh:"),
        ('{"session": "s", "target_soc": 80}', "target_soc:"),
        ('{"session": "s", "departure": "0001-01-01T00:00"}', "departure:"),
        ('{"session": "s", "max_kw": 400}', "max_kw:"),
        ('{"session": "\\ud800", "charge_now": true}', "session:"),
        ("[]", "body:"),
        ("{", "body:"),
    ):
        answer = site.http.patch(STAY, content=body, headers={"content-type": "application/json"})
        assert answer.status_code == 422, body
        assert answer.json()["detail"].startswith(start), answer.text
    assert not site.events


@pytest.mark.parametrize(("words", "code"), [("departure: has passed", 422), ("session: no", 409)])
def test_the_controllers_refusal_is_passed_on(site, words, code):
    site.refusal = Refused(words)
    answer = site.http.patch(STAY, json={"session": "s", "charge_now": True})
    assert answer.status_code == code and answer.json()["detail"].startswith(words.split()[0])


def test_a_change_that_the_controller_never_takes_is_not_called_done(site, monkeypatch):
    monkeypatch.setattr("controller.web.stays._CONTROL_PATIENCE_S", 0.01)
    late = []
    site.submit = lambda _transformer, _event, outcome: late.append(outcome)
    assert site.http.patch(STAY, json={"session": "s", "charge_now": True}).status_code == 503
    late[0](None)


def test_a_stay_never_shows_another_stays_plan(site):
    site.tell(plan(), status(car(session="next")))
    assert site.http.get(STAY).json()["plan"] is None
    site.tell(plan(session="next"), receipt())
    assert [each["session"] for each in site.http.get(f"{GARAGE}/plans").json()] == ["next"]


def test_an_unchanged_answer_is_not_sent_again(site):
    assert site.http.get(GARAGE).status_code == 503
    assert site.http.get("/api/transformers/other").status_code == 404
    site.tell(status(car()))
    known = {"if-none-match": site.http.get(GARAGE).headers["etag"]}
    assert site.http.get(GARAGE, headers=known).status_code == 304
    site.tell(status(car(), load_kw=21))
    assert site.http.get(GARAGE, headers=known).json()["load_kw"] == 21


def test_the_gravest_trouble_survives_the_cut(site):
    minor = [Alert("charger-silent", "silent", f"bay-{n}") for n in range(200)]
    site.tell(status(problems=[*minor, Alert("short", "", "last"), Alert("overload", "")]))
    summary = site.http.get("/api/site").json()["transformers"][0]
    assert summary["problem_count"] == 202 and len(summary["problems"]) == 50
    assert [each["kind"] for each in summary["problems"][:2]] == ["overload", "short"]


def test_history_keeps_means_peaks_and_gaps_for_one_day():
    history = LoadHistory()
    for minute in range(3 * 1440):
        load_kw = None if minute >= 3 * 1440 - 5 else 10 * (minute % 5)
        history.add(status(car(power_kw=4), time=at(minute / 60), load_kw=load_kw))
    *_, measured, gap = samples = history.samples()
    assert len(samples) == 288
    assert (measured.load_kw, measured.peak_kw, measured.cars_kw) == (20, 40, 4)
    assert gap.load_kw is None
    history.add(status(time=at(60)))
    assert [each.start for each in history.samples()[-2:]] == [at(60 - 5 / 60), at(60)]


def test_the_export_has_each_receipt_once_even_if_hundreds_left_together(site):
    together = [receipt(f"a{n}") for n in range(PAGE + 30)]
    in_threes = [receipt(f"b{n}", departure=at(-2 - n // 3)) for n in range(2 * PAGE)]
    site.file(*together, *in_threes)
    rows = list(csv.DictReader(io.StringIO(site.http.get("/api/receipts.csv").text[1:])))
    assert sorted(row["charger_id"] for row in rows) == sorted(
        each.charger_id for each in together + in_threes
    )
    assert rows[0]["departure"] == "2031-01-15T17:00:00+01:00"
    assert len(site.http.get("/api/receipts?limit=300").json()) == 300


def test_names_stay_text_in_the_export(site):
    site.file(receipt("=1+1", driver="@SUM(A1)", cost=-2))
    (row,) = csv.DictReader(io.StringIO(site.http.get("/api/receipts.csv").text))
    assert (row["charger_id"], row["driver"], row["cost"]) == ("'=1+1", "'@SUM(A1)", "-2.0")


def test_records_are_chosen_by_transformer_and_local_day():
    with Site(["garage", "depot"]) as site:
        site.file(receipt("today", departure=at(-17.5)), receipt("before", departure=at(-18.5)))
        site.file(receipt("long ago", departure=at(-31 * 24)))
        site.file(receipt("elsewhere"), transformer="depot")
        site.file(Settlement(at(-1), at(0), 5, 6, 2, 1.9, 0.95, 0.4, False))

        def chosen(query):
            found = site.http.get(f"/api/receipts?{query}").json()
            return [each["receipt"]["charger_id"] for each in found]

        assert chosen("since=2031-01-15") == ["elsewhere", "today"]
        assert chosen("transformer=garage&until=2031-01-15") == ["before", "long ago"]
        totals = site.http.get(f"{GARAGE}/totals").json()
        assert (totals["stays"], totals["cost"], totals["unregulated_cost"]) == (2, 6, 8)
        assert site.http.get(f"{GARAGE}/settlements").json()[0]["earned"] == 0.4
        assert site.http.get("/api/transformers/depot/settlements").json() == []

"""The history's routes and page, on an evening that a real aggregator has played."""

import pytest
from playwright.sync_api import expect
from pytest import approx

from controller.daemon.history import recorder
from tests.daemon.history.night import Night
from tests.web.support import MARKUP, PHONE, Site, chromium, visit

HISTORY = "/api/transformers/garage/history"


@pytest.fixture(scope="module")
def played():
    with Site() as site, pytest.MonkeyPatch.context() as patch:
        patch.setattr(recorder, "_REST_PER_WORK", 0)
        Night(site.config, site.archive).play_a_short_stay(MARKUP)
        yield site


def test_a_past_stay_says_what_was_asked_offered_and_drawn_and_why_it_was_short(played):
    stay = played.http.get(f"{HISTORY}/stay", params={"charger": MARKUP, "session": "s"}).json()
    assert stay["explanation"].endswith(
        "of the 9.0 kWh asked for, because a meter was silent or not believed, so charging was "
        "held back."
    )
    assert [each["wanted_kwh"] for each in stay["asked"]] == [8, 9]
    offers = {(it["state"], it["limited_by"]): round(it["offered_kw"]) for it in stay["steps"]}
    assert (offers["limit", "garage"], offers["meter-silent", "garage"]) == (4, 0)
    assert stay["steps"][0]["drawn_kw"] == approx(10, abs=0.7)
    assert stay["steps"][-1]["delivered_kwh"] == approx(stay["receipt"]["energy_kwh"], abs=0.01)
    (meter,) = (each for each in stay["problems"] if each["kind"] == "meter-silent")
    assert (meter["began"][11:16], meter["ended"][11:16]) == ("18:21", "18:41")
    assert meter["times"] == 1


def test_a_past_day_and_its_month(played):
    day = played.http.get(f"{HISTORY}/days/2026-01-12").json()
    assert day["start"] == "2026-01-11T23:00:00Z"
    loads_kw = [each["load_kw"] and round(each["load_kw"]) for each in day["samples"]]
    assert (loads_kw[1], loads_kw[3], loads_kw[5:8]) == (15, 20, [None] * 3)
    cars_kwh = sum(each["cars_kw"] * each["recorded_s"] / 3600 for each in day["samples"])
    (month,) = played.http.get(f"{HISTORY}/months").json()
    assert (month["month"], month["stays"], month["short_stays"]) == ("2026-01", 1, 1)
    assert cars_kwh == approx(month["energy_kwh"], rel=0.02)
    assert month["peak_kw"] == approx(20, abs=0.5) and month["peak_start"][11:16] == "18:15"
    long_day = played.http.get(f"{HISTORY}/days/2026-10-25").json()
    assert (long_day["start"][11:13], long_day["end"][11:13]) == ("22", "23")


@pytest.mark.parametrize(
    ("path", "status"),
    [
        (f"{HISTORY}/days/2026-02-30", 422),
        (f"{HISTORY}/days/9999-12-31", 422),
        (f"{HISTORY}/stays?since=0001-01-01T00:00", 422),
        (f"{HISTORY}/stay?charger=a%00&session=s", 404),
        ("/api/transformers/yard/history/months", 404),
    ],
)
def test_bad_requests_are_refused(played, path, status):
    assert played.http.get(path).status_code == status


def test_the_page_leads_from_a_day_to_the_reason_on_a_phone(played):
    with chromium() as browser, visit(browser, f"{played.url}history", **PHONE) as page:
        expect(page.get_by_text("No load was recorded on this day.")).to_be_visible()
        page.get_by_label("Day", exact=True).fill("2026-01-12")
        expect(page.locator("#day-figures")).to_contain_text("Highest load")
        page.locator("#day-chart").press("ArrowRight")
        expect(page.locator("#day-readout")).to_contain_text("Mon 12 Jan, 00:00")
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        page.get_by_role("button", name="Details of the stay").click()
        expect(page.locator("#past-stay-title")).to_have_text(MARKUP)
        expect(page.locator("#past-stay")).to_contain_text("because a meter was silent")
        expect(page.locator("#past-stay")).to_contain_text("Held by the limit of garage")
        page.get_by_role("button", name="Close").click()
        page.get_by_role("tab", name="Months").click()
        expect(page.locator("#months")).to_contain_text("January 2026")

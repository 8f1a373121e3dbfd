"""The pages in Chromium, on values that the test sets."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from controller.model.commands import (
    OfferSlot,
    Reason,
    RegulationOffer,
    Settlement,
    SitePlan,
    SiteSlot,
)
from controller.model.drivers import WeeklySchedule
from controller.model.errors import Refused
from controller.model.status import Alert, LimitStatus
from tests.store.support import add_driver
from tests.support import ROOT, wait_for
from tests.web.support import (
    MARKUP,
    PASSWORD,
    PHONE,
    Site,
    at,
    car,
    chromium,
    plan,
    receipt,
    status,
    visit,
)

FITS = "document.documentElement.scrollWidth <= document.documentElement.clientWidth"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def test_every_reason_has_words():
    script = (ROOT / "controller/web/static/reasons.js").read_text()
    assert set(re.findall(r'^  "([a-z-]+)": \[', script, re.MULTILINE)) == set(Reason)


def test_the_driver_sees_site_time_and_money_and_what_cannot_be_done(site, browser):
    site.tell(status(car()), plan())
    with visit(browser, site.link(), **PHONE) as page:
        summary = page.get_by_role("region", name="Your charge")
        expect(summary).to_contain_text("Ready by 04:00")
        expect(summary).to_contain_text("waits until 02:00, when the price falls from €2.00 to")
        expect(summary).to_contain_text("Expected cost€11.00Saving€33.00")
        assert page.evaluate(FITS)

        page.get_by_label("Day of departure").select_option(label="Today")
        expect(page.get_by_text("That time has passed")).to_be_visible()
        page.get_by_label("Time of departure").fill("19:00")
        expect(page.get_by_text("at most 11.0 kWh more by then")).to_be_visible()
        assert not site.events

        site.tell(status(car(shortfall_kwh=4)), plan(limited_by="garage"))
        expect(summary).to_contain_text("4.0 kWh short at 07:00")
        expect(summary).to_contain_text("the site has too little power")
        expect(page.get_by_label("Time of departure")).to_have_value("19:00")

        site.refusal = Refused("departure: is more than 31 days away")
        page.get_by_role("button", name="Save").tap()
        expect(page.get_by_text("Departure is more than 31 days away.")).to_be_visible()
        assert site.events[0][1].departure_s == at(1).timestamp()
        assert site.events[0][1].demand.energy_kwh is None

        site.http.delete("/api/links")
        expect(summary).to_contain_text("This link does not work")


def test_what_was_typed_for_one_car_is_not_sent_for_the_next(site, browser):
    name = "x" * 128
    site.tell(status(car(name)))
    with visit(browser, site.link(name), **PHONE) as page:
        page.get_by_role("button", name="More").tap()
        assert page.evaluate(FITS)
        expect(page.get_by_role("spinbutton")).to_have_value("25")
        site.tell(status(car(name, session="next", soc=0.2, target_soc=0.8, battery_kwh=60)))
        expect(page.get_by_role("spinbutton")).to_have_value("80")
        page.get_by_role("button", name="Less").tap()
        page.get_by_role("button", name="Charge now").tap()
        expect(page.get_by_text("Saved.")).to_be_visible()
        event = site.events[0][1]
        assert (event.session, event.demand.target_soc, event.charge_now) == ("next", 0.75, True)


def test_the_operator_signs_in_and_works_by_keyboard(locked_site, browser):
    site = locked_site
    limits = (*status().limits, LimitStatus("level-1 L2", "A", 32, 24, 4, 20))
    site.tell(status(car(), limits=limits), plan())
    site.tell(SitePlan((SiteSlot(at(0), at(24), 20, 11, 50, 0.5, False),)))
    site.tell(RegulationOffer((OfferSlot(at(1), at(2), 7, 3, True),)))
    site.file(receipt("gone"), Settlement(at(-1), at(0), 5, 6, 2, 1.9, 0.95, 0.4, False))
    with visit(browser, site.url) as page:
        keys = page.keyboard
        page.get_by_label("Operator’s password").fill(PASSWORD)
        keys.press("Enter")
        expect(page.locator("#tiles")).to_contain_text("Saved in 30 days€1.00 25%")

        page.locator("#chart").press("ArrowRight")
        expect(page.locator("#readout")).to_contain_text("planned 31.0 kW · cars 11.0 kW")
        keys.press("Tab")
        for shown in ("level-1 L275%24.0 A", "2.0 kWh1.9 kWh95%€0.40", "gone"):
            keys.press("ArrowRight")
            expect(page.get_by_role("tabpanel")).to_contain_text(shown)
        expect(page.locator("#regulation")).to_contain_text("19:00–20:007.0 kW3.0 kWFirm")
        with page.expect_download() as export:
            page.get_by_role("link", name="Export CSV").press("Enter")
        assert "garage,gone," in export.value.path().read_text()

        page.get_by_role("tab", name="Receipts").press("Home")
        page.get_by_label("Boost bay-1").press("Enter")
        assert wait_for(lambda: page.evaluate("1") and site.events)[0][1].charge_now
        # Focus stays on its car while the rows change order.
        site.tell(status(car("a"), car(charge_now=True), car("z"), problems=[Alert("x", "", "z")]))
        expect(page.get_by_label("Unboost bay-1")).to_be_focused()
        keys.press("Tab")
        keys.press("Enter")
        page.get_by_role("spinbutton").fill("30")
        keys.press("Enter")
        expect(page.get_by_text("Saved.")).to_be_visible()
        assert site.events[-1][1].demand.energy_kwh == 30
        keys.press("Escape")
        expect(page.get_by_label("Change bay-1")).to_be_focused()


def test_fifty_transformers_and_two_hundred_cars_with_trouble_on_top(browser):
    names = [f"t{n}" for n in range(50)]
    cars = [car(f"bay-{n}") for n in range(199)] + [car(MARKUP, shortfall_kwh=5)]
    short = Alert("short", f"{MARKUP} will be 5.0 kWh short.", MARKUP)
    store = Alert("store", "The store is full.")
    with Site(names) as site:
        site.tell(*(status(transformer=name, problems=[store]) for name in names))
        site.tell(replace(status(*cars, problems=[short, store]), transformer="t49"))
        site.tell(*(plan(each.id) for each in cars), transformer="t49")
        with visit(browser, site.url, color_scheme="dark") as page:
            trouble = page.get_by_role("region", name="Trouble")
            expect(trouble).to_contain_text(short.message)
            expect(trouble.get_by_text(store.message)).to_have_count(1)
            expect(trouble).to_be_in_viewport(ratio=1)
            expect(page.locator("#transformers li")).to_have_count(50)

            trouble.get_by_role("link", name="t49").click()
            rows = page.locator("#car-table tbody th")
            expect(rows).to_have_count(201)
            expect(rows.first).to_have_text(MARKUP)
            assert page.evaluate(FITS)
            page.locator("#find-car").fill("bay-19")
            expect(rows).to_have_count(10)

            trouble.get_by_label("Open").click()
            expect(page.locator("dialog")).to_contain_text("5.0 kWh short at 07:00")
            assert page.locator("img").count() == 1

            site.adapter.stop()
            expect(page.locator("#pulse")).to_have_text("Not live")


def test_the_sheet_has_a_code_for_each_charger_and_revokes_one(site, browser):
    site.tell(status(car(), car(MARKUP), car("..")))
    with visit(browser, f"{site.url}qr") as page:
        expect(page.get_by_role("img", name="QR code")).to_have_count(3)
        expect(page.get_by_text("phones cannot reach")).to_be_visible()
        page.get_by_label("Another charger’s id").fill("new")
        page.keyboard.press("Enter")
        link = page.get_by_label("Open the page of new")
        expect(link).to_have_attribute("href", old := site.link("new"))

        page.once("dialog", lambda question: question.accept())
        page.get_by_label("Revoke new").click()
        expect(link).not_to_have_attribute("href", old)
        page.emulate_media(media="print")
        expect(page.get_by_role("button")).to_have_count(0)
        expect(page.get_by_role("img", name="QR code")).to_have_count(4)


def test_the_reference_shows_every_operation(site, browser):
    paths = site.http.get("/openapi.json").json()["paths"]
    with visit(browser, f"{site.url}docs") as page:
        expect(page.locator("summary")).to_have_count(sum(map(len, paths.values())))
        expect(page.locator("#StayChange")).to_contain_text("counted from plug-in")


def test_a_car_has_one_true_state_and_an_empty_bay_has_a_row(site, browser):
    owner = add_driver(site.archive, MARKUP, bay="bay-1")
    idle = car(reason=Reason.PLAN, setpoint_kw=11, shortfall_kwh=20, driver_id=owner.id)
    peak = car("bay-2", reason=Reason.PLAN, setpoint_kw=4, power_kw=4, energy_guessed=True)
    site.tell(status(idle, peak), plan(), plan("bay-2", avoids_peak=True))
    with visit(browser, site.url, **PHONE) as page:
        rows = page.locator("#car-table tbody tr")
        expect(rows).to_contain_text([f"bay-1{MARKUP}Not drawing", "under the peak", "listedFree"])
        expect(page.get_by_role("tab", name="Regulation")).to_be_hidden()
        assert page.locator("#car-table").evaluate("box => box.scrollWidth <= box.clientWidth")
        page.goto(site.link("bay-2"))
        expect(page.get_by_text("pays for its monthly peak")).to_be_visible()
        expect(page.get_by_text("The charge wanted is a guess.")).to_be_visible()
        expect(page.locator(".schedule")).to_contain_text("0 – 11.0 kWPrice per kWh€0.500 – €2.00")


def test_a_driver_is_added_sets_their_week_in_their_language_and_prints(site, browser):
    with visit(browser, f"{site.url}drivers") as page:
        page.get_by_role("button", name="Add a driver").click()
        page.get_by_label("Name", exact=True).fill(MARKUP)
        page.get_by_role("textbox", name="Tags").fill("04a1b2c3\n04A1B2C3")
        page.get_by_label("Language").select_option("Norwegian")
        page.get_by_role("button", name="Save").click()
        page.get_by_role("button", name="Make their link").click()
        link = page.get_by_label("The link", exact=True).input_value()
        (account,) = site.archive.drivers.directory.accounts
        assert (account.name, account.tags) == (MARKUP, ("04a1b2c3",))
        site.file(receipt(MARKUP, driver_id=account.id, cost=1234.5))

        page.set_viewport_size(PHONE["viewport"])
        page.goto(link)
        expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
        expect(page.get_by_text("oversatt av en språkmodell")).to_be_visible()
        page.get_by_role("checkbox", name="mandag").check()
        page.get_by_label("Avreise mandag").fill("06:45")
        page.get_by_role("checkbox", name="tirsdag").check()
        page.get_by_label("Minstelading").fill("5")
        page.get_by_role("button", name="Lagre ukeplanen").click()
        expect(page.get_by_text("Ukeplanen din er lagret.")).to_be_visible()
        week = WeeklySchedule(departures={"mon": "06:45", "tue": "06:45"}, minimum_kwh=5)
        assert site.archive.drivers.directory.get(account.id).schedule == week
        assert page.evaluate(FITS)

        page.get_by_role("link", name="januar 2031").click()
        expect(page.locator(".sheet h2")).to_have_text(MARKUP)
        expect(page.locator(".total")).to_have_text("Totalt1 234,50 EUR")
        assert page.locator("img").count() == 0

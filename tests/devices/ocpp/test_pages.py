"""Commands to stations through the API, and from the pages in Chromium."""

import httpx
import pytest
from playwright.sync_api import expect

from simulators.emulators.ocpp_hardware import Vehicle
from tests.devices.ocpp.depot import TAG, charging, sent
from tests.support import PATIENCE_S, wait_for
from tests.web.support import PHONE, bearer, chromium, visit

BAY = "/api/transformers/depot/chargers/bay-1"


@pytest.fixture(autouse=True)
def fresh_pages(monkeypatch):
    monkeypatch.setattr("controller.web.snapshots._FRESH_S", 0)


def client(depot):
    return httpx.Client(base_url=depot.web.url, timeout=PATIENCE_S, trust_env=False)


def test_the_api_commands_a_station_and_says_why_it_cannot(open_depot):
    depot = open_depot(web=True)
    station = depot.station(needs_remote_start=True)
    with client(depot) as http:
        link = bearer(http.get(f"{BAY}/link").json()["url"])

        def refusal(path, **options):
            answer = http.post(path, **options)
            return answer.status_code, answer.json()["detail"].partition(";")[0]

        assert refusal(f"{BAY}/start") == (409, "charger: has no car")
        assert refusal(f"{BAY}/stop") == (409, "charger: has no charge to stop")
        assert refusal("/api/transformers/depot/chargers/other/unlock")[0] == 404
        station.plug(Vehicle(), TAG)
        depot.run(5)
        assert refusal(f"{BAY}/start", json={"driver": "X"}) == (422, "driver: is not a listed tag")
        assert refusal(f"{BAY}/start", json={"driver": "X" * 21})[0] == 422
        assert refusal(f"{BAY}/reset", json={"soft": True})[0] == 422
        assert refusal("/api/driver/start")[0] == 401
        assert refusal("/api/driver/start", headers=link) == (
            403,
            "link: may not start a charge here",
        )
        assert not sent(station, "RemoteStartTransaction")

        assert http.post(f"{BAY}/start").json() == {"status": "Accepted"}
        depot.run(10)
        (connector,) = http.get("/api/transformers/depot/connectors").json()
        assert (connector["state"], station.outlets[1].limit_a) == ("started", 10)
        assert http.post(f"{BAY}/unlock").json() == {"status": "Unlocked"}
        station.has_network = False
        depot.run(5)
        assert refusal(f"{BAY}/reset") == (503, "station: is offline")


def test_the_driver_starts_a_waiting_car_and_the_operator_stops_it(open_depot):
    depot = open_depot("2.0.1", web=True, charger={"start_by_link": True})
    station = charging(depot, 20, needs_remote_start=True)
    outlet = station.outlets[1]
    with client(depot) as http, chromium() as browser, visit(browser, depot.web.url) as page:
        page.get_by_role("button", name="Open bay-1").click()
        expect(page.get_by_role("button", name="Start bay-1")).to_be_focused()
        with visit(browser, http.get(f"{BAY}/link").json()["url"], **PHONE) as phone:
            expect(phone.get_by_text("Your car is plugged in")).to_be_visible()
            phone.get_by_role("button", name="Start charging").tap()
            expect(phone.get_by_text("Starting…")).to_be_visible()
        depot.run(10)
        assert outlet.limit_a == 10

        page.get_by_role("button", name="Unlock bay-1").click()
        page.get_by_role("dialog").get_by_role("button", name="Unlock").click()
        expect(page.get_by_text("stop the charge first.").first).to_be_visible()
        page.get_by_role("button", name="Stop bay-1").click()
        page.get_by_role("dialog").get_by_role("button", name="Stop").click()
        expect(page.get_by_text("Stop at bay-1: The station has accepted it.")).to_be_visible()
        assert outlet.charge is None

        page.get_by_role("button", name="Reset bay-1").click()
        page.get_by_label("Hard reset").check()
        page.get_by_role("dialog").get_by_role("button", name="Reset").click()
        assert wait_for(lambda: sent(station, "Reset"), "a reset") == [{"type": "Immediate"}]

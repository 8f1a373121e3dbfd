"""The pages in Chromium, on the real daemon and a real broker."""

import json
import re
import signal
import subprocess
from contextlib import contextmanager
from datetime import datetime
from types import SimpleNamespace

import httpx
from playwright.sync_api import expect

from controller.config import load_config
from controller.daemon.service import Daemon
from controller.model.time import Now, SystemClock
from controller.web.adapter import WebAdapter
from tests.support import PATIENCE_S, Probe, command_line, environment, wait_for, write_config
from tests.web.support import NOW, PHONE, at, bearer, chromium, visit


class EveningClock(SystemClock):
    """Runs from 18:00 in Oslo, when the reference day is dear, and the night to come is cheap."""

    def __init__(self):
        self.began_s = super().now().steady_s

    def now(self):
        steady_s = super().now().steady_s
        return Now(NOW.timestamp() + steady_s - self.began_s, steady_s)


@contextmanager
def garage_with_two_cars(folder, broker):
    config = load_config(write_config(folder, broker, "metered = false", capacity_kw=30))
    with Daemon(config, EveningClock()).running() as daemon, Probe(broker.port) as mqtt:
        assert daemon.connection.connected.wait(PATIENCE_S)
        for bay in ("bay-1", "bay-2"):
            wishes = {"departure": at(13).isoformat(), "energy_kwh": 20, "max_kw": 11}
            mqtt.send(f"ev/{bay}/connect", {"session": f"stay of {bay}", **wishes})
        for bay in ("bay-1", "bay-2"):
            mqtt.wait(f"ev/{bay}/plan")
            mqtt.wait(f"ev/{bay}/setpoint", lambda each: each["reason"] == "waiting")
        url = next(
            adapter.url for adapter in daemon.loop.adapters if isinstance(adapter, WebAdapter)
        )
        with httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False) as http:
            link = http.get("/api/transformers/garage/chargers/bay-1/link").json()["url"]
            yield SimpleNamespace(url=url, http=http, mqtt=mqtt, link=link)


def charging_hours(plan):
    """From the start of the evening to the first and the last charging."""
    slots = [slot for slot in plan["slots"] if slot["power_kw"]]
    adapters = (slots[0]["start"], slots[-1]["end"])
    return [(datetime.fromisoformat(adapter) - NOW).total_seconds() / 3600 for adapter in adapters]


def test_a_driver_leaves_earlier_and_the_car_starts_charging(tmp_path, mosquitto):
    with (
        chromium() as browser,
        garage_with_two_cars(tmp_path, mosquitto) as garage,
        visit(browser, garage.url) as desktop,
        visit(browser, garage.link, **PHONE) as phone,
    ):
        mqtt, row = garage.mqtt, desktop.get_by_role("row", name="bay-1")
        assert charging_hours(mqtt.wait("ev/bay-1/plan"))[0] > 6
        assert mqtt.wait("ev/bay-1/setpoint")["power_kw"] == 0
        expect(row).to_contain_text(re.compile("Waiting until 0.*07:00"))
        expect(phone.get_by_text("when the price falls")).to_be_visible()
        timeline = row.locator(".timeline .fill-cars").first
        expect(timeline).not_to_have_attribute("x", "0.00%")

        phone.get_by_label("Day of departure").select_option(label="Today")
        phone.get_by_label("Time of departure").fill("20:00")
        phone.get_by_role("button", name="Save").tap()

        mqtt.wait("ev/bay-1/setpoint", lambda each: each["power_kw"] > 0)
        plan = mqtt.wait("ev/bay-1/plan", lambda each: charging_hours(each)[1] <= 2)
        assert plan["shortfall_kwh"] == 0
        mqtt.send("ev/bay-1/telemetry", {"power_kw": 5})
        expect(row).to_contain_text(re.compile("5.0 kW.*20:00"))
        expect(row).not_to_contain_text("Waiting")
        expect(timeline).to_have_attribute("x", "0.00%")
        expect(phone.get_by_text("Charging at 5.0 kW")).to_be_visible()
        expect(phone.get_by_text(re.compile(r"Ready by (19:\d\d|20:00)"))).to_be_visible()
        assert mqtt.wait("ev/bay-2/setpoint")["power_kw"] == 0

        phone.get_by_label("Time of departure").fill("19:00")
        phone.get_by_role("button", name="Save").tap()
        expect(phone.get_by_text("Your wish cannot be met")).to_be_visible()
        expect(desktop.get_by_role("region", name="Trouble")).to_contain_text("bay-1 will be")


def test_one_drivers_link_cannot_change_anothers_stay(tmp_path, mosquitto):
    with garage_with_two_cars(tmp_path, mosquitto) as garage:

        def boost(**fields):
            change = {"charge_now": True, **fields}
            return garage.http.patch("/api/driver/stay", json=change, headers=bearer(garage.link))

        def boosted():
            cars = garage.http.get("/api/transformers/garage").json()["cars"]
            return [car["session"] for car in cars if car["charge_now"]]

        assert boost(session="stay of bay-2").status_code == 409
        assert boost(session="stay of bay-2", charger="bay-2").status_code == 422
        assert boost(session="stay of bay-1").status_code == 200
        garage.mqtt.wait("ev/bay-1/setpoint", lambda each: each["reason"] == "charge-now")
        assert wait_for(boosted) == ["stay of bay-1"]

        # A page left open from the last stay does not reach the next car at the same charger.
        wishes = {"departure": at(13).isoformat(), "energy_kwh": 5, "max_kw": 11}
        garage.mqtt.send("ev/bay-1/connect", {"session": "next", **wishes})
        garage.mqtt.wait("ev/bay-1/setpoint", lambda each: each["session"] == "next")
        assert boost(session="stay of bay-1").status_code == 409
        wait_for(lambda: not boosted(), "the status of the next stay")

        metrics = garage.http.get("/metrics").text
        for timed in ("reaction", "solve"):
            assert re.search(f"ampherd_{timed}_seconds_count [1-9]", metrics)
        assert garage.http.get("/readyz").status_code == 200


def test_the_looping_demo_serves_its_page_night_after_night(tmp_path):
    log = tmp_path / "stderr"
    command = command_line("simulators", "demo", "--loop", "--json", "--cars=2", "--seconds=0")
    with log.open("w") as stderr:
        demo = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, env=environment())
    try:
        url = wait_for(lambda: re.search(r"http://127.0.0.1:\d+/", log.read_text()), "the address")
        wait_for(lambda: len(re.findall("(?m)^  0%", log.read_text())) > 1, "a second night", 200)
        with httpx.Client(base_url=url[0], timeout=PATIENCE_S, trust_env=False) as http:
            assert "<title>Ampherd" in http.get("/").text
            wait_for(lambda: len(http.get("/api/receipts").json()) >= 2, "the first receipts")
        demo.send_signal(signal.SIGINT)
        output, _ = demo.communicate(timeout=PATIENCE_S)
    finally:
        demo.kill()
    assert demo.returncode == 0, log.read_text()
    assert json.loads(output)["sessions_served"] == 2

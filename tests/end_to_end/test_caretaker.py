"""A driver from moving in to being erased, in Chromium, on one daemon that is never restarted."""

import re
import signal
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, time, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import httpx
import pytest
from playwright.sync_api import expect

from tests.daemon.alerts.servers import WebHook
from tests.support import DaemonProcess, Probe, free_port, is_listening, wait_for
from tests.web.support import PHONE, chromium, visit

NAME, TAG = "Flat <b>4</b> & co", "04A1B2C3"
WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
FITS = "document.documentElement.scrollWidth <= document.documentElement.clientWidth"
SITE = """
timezone = "{zone}"
broker.url = "{broker}"
web.listen = "127.0.0.1:{port}"
notify = {{ urls = ["{hook}"], delay_s = 3 }}
statements = {{ monthly_fee = 4, vat_percent = 25 }}
prices.tariff = [{{ per_kwh = 0.1, from = "{start}", to = "{end}" }}, {{ per_kwh = 0.4 }}]

[[transformer]]
id = "garage"
capacity_kw = 30
meter_timeout_s = 5
"""


class Devices:
    """A meter, and a car that draws what it is offered."""

    def __init__(self, mqtt):
        self.mqtt, self.meter_works, self.is_plugged_in = mqtt, True, False
        self.done = threading.Event()

    def report(self):
        while not self.done.wait(0.25):
            offers = self.mqtt.heard("ev/bay-1/setpoint") if self.is_plugged_in else []
            car_kw = offers[-1]["power_kw"] if offers and offers[-1] else 0
            if offers:
                self.mqtt.send("ev/bay-1/telemetry", {"power_kw": car_kw})
            if self.meter_works:
                self.mqtt.send("load", {"power_kw": 3 + car_kw})


@contextmanager
def running_garage(folder, broker):
    """In a time zone where it is evening, so that the night is ahead whenever the test runs."""
    east_h = (18 - datetime.now(UTC).hour + 11) % 24 - 11
    zone, port, file = ZoneInfo(f"Etc/GMT{-east_h:+d}"), free_port(), folder / "site.toml"
    with WebHook() as hook, Probe(broker.port) as mqtt:

        def make_cheap(start, end):
            places = {"broker": broker.url, "port": port, "hook": hook.url}
            file.write_text(SITE.format(zone=zone, start=start, end=end, **places))

        make_cheap("02:00", "06:00")
        devices = Devices(mqtt)
        reports = threading.Thread(target=devices.report)
        with DaemonProcess(file) as daemon:
            reports.start()
            try:
                daemon.wait_until_connected()
                wait_for(lambda: is_listening(port), "the pages")
                yield SimpleNamespace(
                    url=f"http://127.0.0.1:{port}/",
                    zone=zone,
                    daemon=daemon,
                    mqtt=mqtt,
                    hook=hook,
                    devices=devices,
                    make_cheap=make_cheap,
                )
            finally:
                devices.done.set()
                reports.join()
            assert daemon.process.poll() is None


def look_at(page):
    own = page.viewport_size
    for size in (PHONE["viewport"], {"width": 1280, "height": 800}, own):
        page.set_viewport_size(size)
        page.wait_for_function(f"() => {FITS}")


def add_driver(desktop):
    desktop.get_by_role("link", name="Drivers").click()
    desktop.get_by_role("button", name="Add a driver").click()
    desktop.get_by_label("Name", exact=True).fill(NAME)
    desktop.get_by_role("textbox", name="Tags").fill(TAG)
    desktop.get_by_role("button", name="Save").click()
    desktop.get_by_role("button", name="Make their link").click()
    link = desktop.get_by_label("The link", exact=True).input_value()
    look_at(desktop)
    desktop.get_by_role("button", name="Close").click()
    return link


def set_week(phone):
    for day in WEEK:
        phone.get_by_role("checkbox", name=day).check()
        phone.get_by_label(f"Departure on {day}").fill("06:45")
    phone.get_by_label("Charge wanted, kWh").fill("30")
    phone.get_by_label("Minimum charge, kWh").fill("8")
    phone.get_by_role("button", name="Save my week").tap()
    expect(phone.get_by_text("Your week is saved.")).to_be_visible()


def planned_kwh(plan, zone, from_hour, to_hour):
    total_kwh = 0
    for slot in plan["slots"]:
        start, end = (datetime.fromisoformat(slot[edge]) for edge in ("start", "end"))
        if from_hour <= start.astimezone(zone).hour < to_hour:
            total_kwh += slot["power_kw"] * (end - start) / timedelta(hours=1)
    return total_kwh


def plug_in(garage, phone):
    """The minimum is charged at once, and the other 22 kWh in the cheap hours."""
    mqtt, zone = garage.mqtt, garage.zone
    mqtt.send("ev/bay-1/connect", {"session": "first", "driver": TAG, "max_kw": 11})
    garage.devices.is_plugged_in = True
    plan = mqtt.wait("ev/bay-1/plan", lambda each: planned_kwh(each, zone, 2, 6) > 20)
    expect(phone.get_by_text("Charging at 11.0 kW")).to_be_visible()
    morning = datetime.combine(datetime.now(zone) + timedelta(days=1), time(6, 45), zone)
    (car,) = httpx.get(f"{garage.url}api/transformers/garage", trust_env=False).json()["cars"]
    assert (datetime.fromisoformat(car["departure"]), car["departure_guessed"]) == (morning, False)
    assert planned_kwh(plan, zone, 0, 24) == pytest.approx(30, abs=0.5)
    look_at(phone)


def change_tariff(garage):
    told = len(garage.mqtt.heard("ev/bay-1/setpoint"))
    garage.make_cheap("21:00", "00:00")
    garage.daemon.process.send_signal(signal.SIGHUP)
    garage.daemon.wait_for_log("configuration reloaded")
    garage.mqtt.wait("ev/bay-1/plan", lambda each: planned_kwh(each, garage.zone, 21, 24) > 20)
    assert all(each["power_kw"] for each in garage.mqtt.heard("ev/bay-1/setpoint")[told - 1 :])


def lose_meter(garage, desktop):
    desktop.get_by_role("link", name="Garage").click()
    expect(desktop.get_by_role("row", name="bay-1")).to_contain_text(NAME)
    look_at(desktop)
    assert not garage.hook.messages
    garage.devices.meter_works = False
    garage.mqtt.wait("ev/bay-1/setpoint", lambda each: each["reason"] == "meter-silent")
    expect(desktop.get_by_role("region", name="Trouble")).to_contain_text("meter")
    wait_for(lambda: garage.hook.messages, "the alert")
    look_at(desktop)
    garage.devices.meter_works = True
    wait_for(lambda: len(garage.hook.messages) > 1, "the end of the alert")


def print_statement(desktop, receipt):
    desktop.get_by_role("link", name="Statements").click()
    desktop.get_by_label("Month").select_option(index=0)
    expect(desktop.get_by_role("link", name=NAME)).to_be_visible()
    expect(desktop.get_by_role("row", name="All")).to_contain_text(re.compile(r"kWh0\.(39|40)"))
    look_at(desktop)
    desktop.get_by_role("link", name=NAME).click()
    expect(desktop.locator(".sheet h2")).to_have_text(NAME)
    total = re.search(r"\d+\.\d\d", desktop.locator(".total").inner_text())[0]
    assert float(total) == pytest.approx((4 + receipt["cost"]) * 1.25, abs=0.012)
    look_at(desktop)
    desktop.evaluate("() => { window.print = () => (document.body.dataset.printed = 'yes'); }")
    desktop.get_by_role("button", name="Print").click()
    expect(desktop.locator("body")).to_have_attribute("data-printed", "yes")
    assert len(re.findall(rb"/Type /Page\b", desktop.pdf())) == 1
    desktop.get_by_role("link", name="Back").click()
    return total


def find_out_why_it_was_short(desktop, phone):
    desktop.get_by_role("link", name="History").click()
    desktop.get_by_role("tab", name="Stays").click()
    desktop.get_by_label("Only short ones").check()
    desktop.get_by_role("button", name="Details of the stay").click()
    expect(desktop.locator("#past-stay")).to_contain_text("left before")
    look_at(desktop)
    desktop.get_by_role("button", name="Close").click()
    desktop.get_by_role("tab", name="Problems").click()
    expect(desktop.locator("#problem-list")).to_contain_text("meter")
    look_at(desktop)
    expect(phone.get_by_text("The car left before its departure time.")).to_be_visible()
    look_at(phone)


def erase_driver(desktop, phone, total):
    desktop.get_by_role("link", name="Drivers").click()
    desktop.get_by_role("button", name=NAME).click()
    desktop.once("dialog", lambda question: question.accept())
    desktop.get_by_role("button", name="Erase").click()
    expect(desktop.get_by_text("The driver is erased.")).to_be_visible()
    expect(phone.get_by_text("This link does not work")).to_be_visible()
    look_at(phone)
    desktop.get_by_role("link", name="Statements").click()
    desktop.get_by_label("Month").select_option(index=0)
    expect(desktop.locator("#table")).to_contain_text(total)
    expect(desktop.locator("body")).not_to_contain_text(NAME)
    look_at(desktop)


def test_a_driver_from_moving_in_to_being_erased(tmp_path, mosquitto):
    with (
        running_garage(tmp_path, mosquitto) as garage,
        chromium() as browser,
        visit(browser, garage.url) as desktop,
        visit(browser, add_driver(desktop), **PHONE) as phone,
    ):
        set_week(phone)
        plug_in(garage, phone)
        change_tariff(garage)
        lose_meter(garage, desktop)

        garage.devices.is_plugged_in = False
        garage.mqtt.send("ev/bay-1/disconnect", {"session": "first"})
        receipt = garage.mqtt.wait("ev/bay-1/receipt")
        assert receipt["energy_kwh"] > 0
        total = print_statement(desktop, receipt)
        find_out_why_it_was_short(desktop, phone)
        erase_driver(desktop, phone, total)

        began, ended = garage.hook.titles
        assert began == "Ampherd: Meter lost (garage)"
        assert ended == "Ampherd, resolved: Meter lost (garage)"

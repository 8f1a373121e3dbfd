"""The real web adapter and store on a hub that the test plays, and a browser to look at them."""

import threading
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
from playwright.sync_api import expect, sync_playwright

from controller.config import Config
from controller.inputs.prices.reader import REFERENCE_DAY
from controller.model.commands import CarPlan, PlanSlot, Reason, Receipt
from controller.model.status import CarStatus, Health, LimitStatus, Status
from controller.model.time import Now
from controller.store import schema
from controller.store.archive import Store
from controller.store.changes import Changes
from controller.store.database import Database
from controller.web.adapter import WebAdapter
from tests.support import PATIENCE_S, need_program

NOW = datetime(2031, 1, 15, 17, tzinfo=UTC)
"""18:00 in Oslo."""
PASSWORD = "correct horse"
MARKUP = "<img src=x onerror=alert(1)>\"'&%2F?"
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
STAY = "/api/transformers/garage/chargers/bay-1/stay"


def at(hours):
    return NOW + timedelta(hours=hours)


def car(name="bay-1", **changes):
    plain = CarStatus(
        id=name, session=f"stay of {name}", arrival=at(-1), departure=at(13), guessed=False,
        charge_now=False, wanted_kwh=22, delivered_kwh=0, shortfall_kwh=0, cost=0, max_kw=11,
        setpoint_kw=0, power_kw=0, reason=Reason.WAITING, soc=None, target_soc=None,
        battery_kwh=None, silent=False, pauses=0,
    )  # fmt: skip
    return replace(plain, **changes)


def plan(name="bay-1", **changes):
    slots = (PlanSlot(NOW, at(8), 0, 2.0, False), PlanSlot(at(8), at(10), 11, 0.5, False))
    plain = CarPlan(
        charger_id=name, session=f"stay of {name}", slots=slots, expected_cost=11, delivered_kwh=0,
        shortfall_kwh=0, planned_kwh=22, unregulated_cost=44, ready_at=at(10),
        price_estimated=False, explanation="Waiting until 02:00.",
    )  # fmt: skip
    return replace(plain, **changes)


def status(*cars, problems=(), **changes):
    plain = Status(
        transformer="garage", time=NOW, capacity_kw=50, load_kw=20, base_load_kw=20, room_kw=30,
        setpoints_kw=0, price_per_kwh=2.0, currency="EUR", solves=1, grid_limit_kw=None,
        month_peak_kw=None, regulation_baseline_kw=None,
        limits=(LimitStatus("garage", "kW", 50, 20, 20, 0),), cars=cars,
        health=Health(not problems, "ok", "ok", "ok", tuple(problems)),
    )  # fmt: skip
    return replace(plain, **changes)


def receipt(name="bay-1", **changes):
    plain = Receipt(
        charger_id=name, session=f"stay of {name}", energy_kwh=10, cost=3, shortfall_kwh=0,
        arrival=at(-9), departure=at(-1), wanted_kwh=10, unregulated_cost=4,
        energy_estimated=False, price_estimated=False, pauses=0, currency="EUR",
    )  # fmt: skip
    return replace(plain, **changes)


class Site:
    """Stands in for the daemon. `events` holds what the web side has submitted."""

    def __init__(self, transformers=("garage",), store_url="sqlite://", **web):
        self.config = Config.without_environment(
            {
                "timezone": "Europe/Oslo",
                "store": {"url": store_url},
                "web": {"listen": "127.0.0.1:0", **web},
                "prices": {"source": REFERENCE_DAY},
                "transformer": [
                    {"id": name, "capacity_kw": 50, "charger": [{"id": "listed"}]}
                    for name in transformers
                ],
            }
        )
        self.clock = SimpleNamespace(now=lambda: Now(NOW.timestamp(), 0.0))
        self.archive = Store(Database(self.config.store))
        self.events = []
        self.refusal = None
        self.stalled_s = 0.0
        self.connection = SimpleNamespace(connected=threading.Event(), trouble=None)
        self.connection.connected.set()
        self.refusals = SimpleNamespace(counts=Counter())
        self.adapter = WebAdapter(self, self.connection, self.refusals)
        self._database = self.archive.database

    def __enter__(self):
        schema.upgrade(self._database)
        self.adapter.start()
        self.url = self.adapter.url
        self.http = httpx.Client(
            base_url=self.url, timeout=PATIENCE_S, trust_env=False, verify=False
        )
        return self

    def __exit__(self, *_):
        self.http.close()
        self.adapter.stop()
        self._database.close()

    def seconds_since_control(self):
        return self.stalled_s

    def submit(self, transformer_id, event, outcome):
        self.events.append((transformer_id, event))
        outcome(self.refusal)

    def tell(self, *notices, transformer="garage"):
        for notice in notices:
            self.adapter.tell(getattr(notice, "transformer", transformer), notice)

    def file(self, *statements, transformer="garage"):
        changes = Changes()
        for statement in statements:
            changes.add(statement)
        with self._database.writing() as connection:
            changes.write(connection, transformer)

    def link(self, charger="bay-1", transformer="garage"):
        path = f"/api/transformers/{transformer}/chargers/{charger}/link"
        return self.http.get(path, headers=bearer(PASSWORD)).json()["url"]


def bearer(secret_or_link):
    return {"authorization": f"Bearer {secret_or_link.rpartition('#')[2]}"}


@contextmanager
def chromium():
    program = need_program("chromium")
    expect.set_options(timeout=PATIENCE_S * 1000)
    quiet = ["--disable-gpu", "--disable-quic", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield browser
        browser.close()


@contextmanager
def visit(browser, url, **options):
    """A page far from the site's time zone. It may not fail, break its policy or ask elsewhere."""
    faults = []
    origin = "/".join(url.split("/")[:3]) + "/"
    context = browser.new_context(locale="en-GB", timezone_id="Asia/Tokyo", **options)
    context.set_default_timeout(PATIENCE_S * 1000)
    page = context.new_page()
    page.on("pageerror", faults.append)
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda asked: asked.url.startswith(origin) or faults.append(asked.url))
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
    assert not faults

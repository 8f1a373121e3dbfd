"""The adapter with a stand-in hub, and then the daemon as users run it."""

import json
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from controller.config import load_config
from controller.feeds import live
from controller.model.time import SystemClock
from controller.mqtt.transport.connection import Message
from tests.feeds.provider import Provider
from tests.inputs import samples
from tests.inputs.samples import iso, save, slots
from tests.support import DaemonProcess, Probe, in_hours, wait_for

HOUR_S = time.time() // 3600 * 3600
HOURS_S = HOUR_S + np.arange(3) * 3600.0
TOKEN = "0f3a9c7e-secret-token"


def feed(*per_mwh):
    return samples.awattar(slots(HOUR_S, 60, per_mwh))


def message(*per_kwh, **more):
    spans = slots(HOUR_S, 60, per_kwh)
    prices = [{"start": iso(a), "end": iso(b), "energy_per_kwh": price} for a, b, price in spans]
    return json.dumps({"prices": prices, **more})


def write_site(folder, prices, top=""):
    text = f"timezone = 'Europe/Oslo'\n{top}\n[prices]\n{prices}\n"
    for name in ("garage", "depot"):
        text += f"[[transformer]]\nid = '{name}'\ncapacity_kw = 20\nblind_limit_kw = 20\n"
    return save(folder, text, "site.toml")


class Site:
    """Hub, connection and refusals in one."""

    def __init__(self, path, stored):
        self.config = load_config(path)
        self.clock = SystemClock()
        self.archive = SimpleNamespace(value=stored.get, set_value=stored.__setitem__)
        self.first = self.config.prices.read(self.config.timezone)
        self.told = {"garage": [], "depot": []}
        self.problem = None
        self.refused = []

    def submit(self, transformer_id, event):
        self.told[transformer_id].append(event.prices)

    def report_problem(self, kind, message):
        assert kind == "prices"
        self.problem = message

    def subscribe(self, topic, qos, handler):
        self.send = lambda text: handler(Message(topic, text.encode(), retained=True))

    def report(self, transformer_id, topic, refusal):
        self.refused.append(str(refusal))

    @property
    def prices(self):
        return [self.first, *self.told["depot"]][-1]

    def pays(self):
        return list(self.prices.driver_per_kwh(HOURS_S).round(9))


@pytest.fixture
def running(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "LOOK_EVERY_S", 0.01)
    stored = {}

    @contextmanager
    def start(prices):
        site = Site(write_site(tmp_path, prices), stored)
        adapter = live.LivePrices(site, site, site)
        adapter.start()
        try:
            yield site
        finally:
            adapter.stop()

    return start


def test_a_folder_is_reloaded_and_a_bad_file_changes_nothing(tmp_path, running):
    save(tmp_path, feed(100), "in/today.json")
    section = "source = 'in'\nmarkup_per_kwh = 1\ngrid_fee_per_kwh = 2\n"
    with running(section + "export_per_kwh = 'market'\npeak_per_kw = 9") as site:
        assert list(site.prices.estimated(HOURS_S)) == [False, True]
        bad = save(tmp_path, "{half", "in/next.json")
        assert "next.json: is not valid JSON" in wait_for(lambda: site.problem)
        assert site.told["depot"] == []

        (tmp_path / "in/today.json").unlink()
        bad.write_text(feed(None, 200))
        wait_for(lambda: site.problem is None)
    assert site.pays() == [3.1, 3.2] and not site.prices.estimated(HOURS_S).any()
    assert list(site.prices.export_per_kwh.means(HOURS_S)) == [0.1, 0.2]
    assert (site.prices.peak_per_kw, site.prices.currency) == (9, "EUR")
    assert [len(each) for each in site.told.values()] == [1, 1]


def test_polling_survives_outages_and_restarts(running):
    down = (503, "", {})
    with Provider(lambda path: down) as provider:
        section = f"source = '{provider.url}'\npoll_minutes = 0.0002"
        with running(section) as site:
            assert site.prices.estimated(HOURS_S).all()
            assert "503" in wait_for(lambda: site.problem)
            provider.reply = lambda path: feed(100, 200)
            wait_for(lambda: site.problem is None)
            asked = len(provider.paths)
            wait_for(lambda: len(provider.paths) >= asked + 2)
            provider.reply = lambda path: "<html>"
            wait_for(lambda: site.problem)
        assert (site.pays(), len(site.told["depot"])) == ([0.1, 0.2], 1)

        with running(section) as site:
            assert site.pays() == [0.1, 0.2]
        with running(section + "\nzone = 'other'") as site:
            assert site.prices.estimated(HOURS_S).all()


def test_one_failing_day_is_a_problem_but_the_others_are_used(running):
    def reply(path):
        is_third = len(provider.paths) % 3 == 0
        return (500, "", {}) if is_third else feed(100, 200)

    with Provider(reply) as provider:
        with running(f"source = '{provider.url}/{{date}}'\npoll_minutes = 0.0002") as site:
            assert site.pays() == [0.1, 0.2]
            assert "only some of the prices" in wait_for(lambda: site.problem)
            provider.reply = lambda path: feed(100, 300)
            wait_for(lambda: site.problem is None)
        assert site.pays() == [0.1, 0.3]


@pytest.mark.parametrize(("more", "is_kept"), [("", True), ("stamps = 'end'", False)])
def test_prices_stored_by_the_first_release_are_restored(tmp_path, more, is_kept):
    empty = {"energy_per_kwh": [], "regulation_per_kw_h": [], "currency": None}
    saved = {
        "origin": "4b08ef4859a81d36abd043679a66087a1fad93ea08c6b38d935739bde113db55",
        "sourced": empty,
        "pushed": {**empty, "energy_per_kwh": [[HOUR_S, HOUR_S + 7200, 0.5]]},
    }
    site = Site(
        write_site(tmp_path, f"source = 'mqtt'\n{more}"), {"prices/depot": json.dumps(saved)}
    )
    adapter = live.LivePrices(site, site, site)
    adapter.start()
    adapter.stop()
    assert (site.pays() == [0.5, 0.5]) == is_kept


def test_pushed_prices_outlast_a_restart_and_can_be_withdrawn(running):
    section = "tariff = [{per_kwh = 1}]"
    later_s = HOURS_S + 5 * 3600
    with running(section) as site:
        for _ in range(2):
            site.send(message(-0.5, None, None, None, None, 0))
        assert (site.pays(), len(site.told["garage"])) == ([-0.5, 1], 1)
    with running(section) as site:
        assert list(site.prices.driver_per_kwh(later_s)) == [0, 1]
        site.send("")
        assert (site.pays(), list(site.prices.driver_per_kwh(later_s))) == ([-0.5, 1], [1, 1])


@pytest.mark.parametrize(
    ("payload", "field"),
    [
        ("{", "payload"),
        (" " * 70_000, "payload"),
        ('{"prices": []}', "prices"),
        (message(1, float("nan")), "prices[1].energy_per_kwh"),
        (message(1).replace('Z"', '"'), "prices[0].start"),
        (message(1).replace(iso(HOUR_S + 3600), iso(HOUR_S)), "prices[0]"),
        (
            message(1, 2).replace(f'"start": "{iso(HOURS_S[1])}', f'"start": "{iso(HOUR_S)}'),
            "prices",
        ),
        (message(1, currency="USD"), "currency"),
    ],
    ids=range(8),
)
def test_a_bad_message_is_refused_whole(running, payload, field):
    with running("source = 'mqtt'\ncurrency = 'EUR'") as site:
        site.send(payload)
    assert site.refused[0].startswith(f"{field}: ") and site.told["garage"] == []


def test_the_daemon_charges_without_prices_and_plans_again_when_they_come(tmp_path, mosquitto):
    def planned(plan):
        """Cost for each kWh."""
        return plan and round(plan["expected_cost"] / 10, 2)

    with Provider(lambda path: (503, path, {})) as provider, Probe(mosquitto.port) as probe:
        section = f"source = '{provider.url}/?key={{token}}'\npoll_minutes = 0.01"
        top = f"[broker]\nurl = '{mosquitto.url}'\n[web]\nlisten = '127.0.0.1:0'"
        site = write_site(tmp_path, section, f"{top}\n[planning]\nanticipate = false")
        with DaemonProcess(site, AMPHERD_PRICES__TOKEN=TOKEN) as daemon:
            daemon.wait_until_connected()
            car = {"session": "s", "departure": in_hours(6), "max_kw": 11, "energy_kwh": 10}
            probe.send("ev/a/connect", car)
            plan = probe.wait("ev/a/plan", lambda plan: plan and plan["slots"])
            assert plan["shortfall_kwh"] == 0 and plan["price_estimated"]
            probe.wait("status", lambda status: "503" in str(status["health"]["problems"]))

            provider.reply = lambda path: feed(*[500] * 3, 200, *[500] * 5)
            plan = probe.wait("ev/a/plan", lambda plan: planned(plan) == 0.2)
            assert not plan["price_estimated"]

            probe.client.publish("ampherd/prices", message(*[None] * 4, -0.1), qos=1, retain=True)
            probe.wait("ev/a/plan", lambda plan: planned(plan) == -0.1)
            probe.client.publish("ampherd/prices", "nonsense")
            assert probe.wait("error")["topic"] == "ampherd/prices"
            assert TOKEN in provider.paths[-1]
            assert TOKEN not in daemon.log() + str([each.payload for each in probe.messages])

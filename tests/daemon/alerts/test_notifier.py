"""The notifier and the real store, on a hub and a clock that the test plays."""

import socket
import threading
from types import SimpleNamespace

import pytest
from pydantic import SecretStr

from controller.config import Config, load_config
from controller.daemon.alerts import adapter, outbox
from controller.daemon.problems import ProblemWatch
from controller.model.commands import Reason
from controller.model.drivers import Account, Directory
from controller.model.errors import InputError
from controller.model.status import Alert
from controller.model.time import Now
from tests.daemon.alerts.servers import MailServer, WebHook
from tests.store.support import opened
from tests.support import wait_for, write_config
from tests.web.support import MARKUP, NOW, car, status

SILENT = Alert("meter-silent", "The main meter has been silent since 17:00.")
LOST, BACK = "Ampherd: Meter lost (garage)", "Ampherd, resolved: Meter lost (garage)"


class Site:
    def __init__(self, store):
        self.archive, self.clock, self.steady_s, self.problems = store, self, 0.0, {}
        self.connection = SimpleNamespace(connected=threading.Event(), trouble="it has gone")
        self.connection.connected.set()
        self.notifier = None
        self.configure()

    def configure(self, **notify):
        self.config = Config.without_environment(
            {
                "timezone": "Europe/Oslo",
                "notify": {"delay_s": 0, **notify},
                "prices": {"tariff": [{"per_kwh": 1}]},
                "transformer": [{"id": "garage", "capacity_kw": 50}],
            }
        )

    def start(self):
        self.watch = ProblemWatch(self, self.connection, self.site_problems)
        self.notifier = adapter.Notifier(self, self.watch)
        self.notifier.start()
        return self.show().wait(60)

    def now(self):
        return Now(NOW.timestamp() + self.steady_s, self.steady_s)

    def owns(self, transformer_id):
        return True

    def site_problems(self):
        return [Alert(kind, text) for kind, text in self.problems.copy().items() if text]

    def report_problem(self, kind, message):
        """The notifier calls it at the end of each look."""
        self.problems[kind] = message

    def show(self, *problems, cars=()):
        self.watch.tell("garage", status(*cars, problems=problems))
        return self.wait(0)

    def wait(self, seconds):
        self.steady_s += seconds
        for _ in range(2):
            self.problems.pop("notify", None)
            wait_for(lambda: "notify" in self.problems, "the notifier to look")
        return self


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(adapter, "LOOK_EVERY_S", 0.005)
    monkeypatch.setattr(outbox, "_FIRST_RETRY_S", 0.01)
    with opened("sqlite://") as store:
        site = Site(store)
        yield site
        site.notifier.stop()


@pytest.fixture
def hook():
    with WebHook() as server:
        yield server


def test_a_lost_meter_is_one_message_with_what_to_do_and_one_when_it_is_back(site, hook):
    site.configure(urls=[hook.url])
    cause = Alert("meter-unreadable", "It gives no usable reading: the port is closed.")
    short = Alert("short", "bay-1 will be 9.0 kWh short.", "bay-1")
    site.start().show(SILENT, cause, short).wait(600)
    wait_for(lambda: hook.messages)
    site.show(Alert("meter-wrong", "It is not believed.")).wait(600).show().wait(600)
    wait_for(lambda: len(hook.messages) > 1)
    assert hook.titles == [LOST, BACK]
    assert [each["type"] for each in hook.messages] == ["failure", "success"]
    assert f"{SILENT.message} {cause.message}" in hook.messages[0]["message"]
    assert "from 2031-01-15 18:01 to 2031-01-15 18:21" in hook.messages[1]["message"]


def test_a_restart_repeats_nothing_and_still_tells_the_end(site, hook):
    site.configure(urls=[hook.url])
    site.start().show(SILENT)
    wait_for(lambda: site.archive.value("alerts/garage"))
    site.notifier.stop()
    site.watch = ProblemWatch(site, site.connection, site.site_problems)
    site.notifier = adapter.Notifier(site, site.watch)
    site.notifier.start()
    site.show(SILENT).wait(20).wait(600).show().wait(600)
    wait_for(lambda: not site.archive.value("alerts/garage"))
    assert hook.titles == [LOST, BACK]


def test_a_dead_server_holds_up_no_other_and_gets_one_message_later(site, hook):
    with WebHook() as broken, socket.create_server(("127.0.0.1", 0)) as mute:
        broken.status = 500
        hanging = f"mailto://127.0.0.1:{mute.getsockname()[1]}?from=garage@example.org"
        site.configure(urls=[hanging, broken.url, hook.url])
        silent = [Alert("charger-silent", f"bay-{n} is silent.", f"bay-{n}") for n in range(50)]
        site.start().show(SILENT)
        wait_for(lambda: hook.messages and broken.refusals)
        site.show(SILENT, *silent)
        wait_for(lambda: "notify.urls[1] are not delivered" in (site.problems.get("notify") or ""))
        refusals = broken.refusals
        wait_for(lambda: broken.refusals > refusals)
        broken.status = 200
        wait_for(lambda: broken.messages and site.problems.get("notify", "") is None)
        assert broken.titles == [f"{LOST}, and 50 more"]
        assert "Check its power and network." in broken.messages[0]["message"]
        assert hook.titles[0] == LOST


def test_a_lost_broker_is_told_in_place_of_every_device_behind_it(site, hook, monkeypatch):
    monkeypatch.setattr("controller.daemon.problems._CONNECTING_S", 0)
    site.configure(urls=[hook.url])
    site.start().connection.connected.clear()
    site.wait(0).show(SILENT, Alert("charger", "bay-1: nothing is heard", "bay-1")).wait(600)
    wait_for(lambda: hook.messages)
    site.show().connection.connected.set()
    site.wait(0).wait(600)
    wait_for(lambda: len(hook.messages) > 1)
    assert hook.titles == ["Ampherd: Broker lost", "Ampherd, resolved: Broker lost"]


def test_a_url_that_a_reload_adds_is_told_what_is_open(site, hook):
    site.configure(urls=[hook.url])
    site.start().show(SILENT)
    with WebHook() as added:
        wait_for(lambda: hook.messages)
        site.configure(urls=[hook.url, added.url])
        wait_for(lambda: added.messages)
        assert added.titles == hook.titles == [LOST]


def test_drivers_alone_get_their_mail_once_a_stay_in_their_language(site):
    site.archive.drivers.directory = Directory(
        Account(id=name, added_s=0, name=MARKUP, email=f"{name}@example.org", **more)
        for name, more in [("a", {"language": "de"}), ("b", {}), ("c", {"wants_mail": False})]
    )
    cars = [car(name, driver_id=name, shortfall_kwh=9) for name in "abc"]
    cars[1] = car("b", driver_id="b", reason=Reason.METER_SILENT)
    short = [Alert("short", "will be short", name) for name in "ac"]
    with MailServer() as server:
        site.configure(urls=[server.url])
        site.start().show(*short, cars=cars)
        wait_for(lambda: (site.archive.value("alerts/garage/drivers") or "").count("kind") == 2)
        for problems in ([], short, [], short):
            site.wait(30_000).show(*problems, cars=cars)
        site.show(*short, cars=[*cars[:2], car("d", driver_id="b", silent=True)])
        wait_for(lambda: len(server.mails) > 2)
        mails = sorted(server.mails[:2], key=lambda each: each[0]) + server.mails[2:]
    assert [recipients for recipients, _ in mails] == [[f"{name}@example.org"] for name in "abb"]
    german, meter, charger = (mail for _, mail in mails)
    assert german.get_content_type() == "text/plain"
    text = german.get_content()
    assert f"Guten Tag {MARKUP}," in text and "13 kWh der gewünschten 22 kWh" in text
    assert "Sprachmodell" in text and "meter has failed" in meter.get_content()
    assert charger["subject"] == "Your car at d has not started charging"


def test_a_devices_text_stays_text_in_the_operators_mail():
    with MailServer() as server:
        url = SecretStr(server.url)
        outbox.send(url, outbox.Notification("Charger\r\nBcc: x@example.org", MARKUP, "warning"))
        ((recipients, mail),) = server.mails
    assert sorted(recipients) == ["board@example.org", "caretaker@example.org"]
    assert (mail.get_content_type(), mail.get_content().strip()) == ("text/plain", MARKUP)


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("urls = ['smtp://me:hunter2@host']", r"notify.urls\[0\]: is no URL that Apprise"),
        ("urls = ['me@example.org']", r"notify.urls\[0\]: is no URL that Apprise"),
        ("mail_url = 'json://me:hunter2@127.0.0.1'", "notify.mail_url: must start with mailto"),
        ("ignore = ['meter']", "notify.ignore: 'meter' is no kind of problem; use broker"),
        ("delay_s = -1", "notify.delay_s"),
    ],
)
def test_a_bad_setting_is_named_without_its_password(tmp_path, line, error):
    with pytest.raises(InputError, match=error) as raised:
        load_config(write_config(tmp_path, "", top=f"[notify]\n{line}"))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("text", ["json://127.0.0.1/a json://127.0.0.1/b", '["{0}a", "{0}b"]'])
def test_the_environment_can_hold_the_urls(tmp_path, monkeypatch, text):
    monkeypatch.setenv("AMPHERD_NOTIFY__URLS", text.format("json://127.0.0.1/"))
    urls = load_config(write_config(tmp_path, "")).notify.urls
    assert [url.get_secret_value()[-2:] for url in urls] == ["/a", "/b"]

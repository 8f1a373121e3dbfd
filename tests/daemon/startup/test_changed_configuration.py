"""Transformers are added, removed and renamed while cars are connected."""

import hashlib
import shutil
from contextlib import ExitStack

import pytest
from structlog.testing import capture_logs

from controller.control.billing.bill import Bill
from controller.control.billing.energy_counter import EnergyMeter
from controller.control.memory import SiteMemory
from controller.daemon.loop.report_intervals import ReportIntervals
from controller.daemon.startup import duplicate_check
from controller.mqtt.native.messages import INBOUND
from controller.store import locks, tables
from controller.store.sites import site_records
from tests.daemon.support import AT_ONCE, plug_in, problems, running
from tests.mqtt.support import PlainClient
from tests.store.support import NOON, a_receipt, a_record, a_settlement, opened, write
from tests.support import Probe, wait_for, write_config

SITE = "metered = false\nreaction_s = 0.05"
METERED_S = NOON.timestamp() + 1800


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/ampherd.db"


@pytest.fixture
def store(url):
    with opened(url) as store:
        yield store


@pytest.fixture
def configure(tmp_path, mosquitto, url, monkeypatch):
    monkeypatch.setattr(duplicate_check, "STATUS_S", 0.01)

    def configure(names, file="ampherd.toml", url=url):
        first, *more = names.split()
        more = [f'[[transformer]]\nid = "{name}"\ncapacity_kw = 20\n{SITE}' for name in more]
        top = f"{AT_ONCE}\n[store]\nurl = '{url}'"
        path = write_config(tmp_path, mosquitto, "\n".join([SITE, *more]), top=top)
        path.write_text(path.read_text().replace('id = "garage"', f'id = "{first}"', 1))
        return path.rename(tmp_path / file)

    return configure


@pytest.fixture
def probe(mosquitto):
    with Probe(mosquitto.port) as probe:
        yield probe


@pytest.fixture
def logged():
    with capture_logs() as lines:
        yield lambda text: [line for line in lines if text in line["event"]]


def a_metered_stay(charger="a", **more):
    """It has drawn 2 kWh for 0.5, and was drawing 4 kW when it was last heard, long ago."""
    bill = Bill({int(NOON.timestamp() // 300): (2.0, 0.25, False)}, 2.0, 0.5)
    meter = EnergyMeter(booked_kwh=2.0, counter_kwh=2.0, power_kw=4.0)
    return a_record(charger, metered_until_s=METERED_S, bill=bill, meter=meter, **more)


def start_and_stop(site):
    with running(site):
        pass


def wait_until_reconciled(daemon):
    def is_done():
        records = site_records(daemon.archive.database)
        filters = set(daemon.connection.topic_filters)
        return any(not each.removed and each.subscriptions == filters for each in records)

    wait_for(is_done, "the store and the session to be reconciled")


def assert_one_receipt_for_a_queued_disconnect(site, probe, store):
    probe.send("ev/a/disconnect", {"session": "s1", "energy_kwh": 0.1})
    with running(site) as daemon:
        assert probe.wait("ev/a/receipt")["energy_kwh"] == pytest.approx(0.1)
        wait_until_reconciled(daemon)
    assert len(store.receipts()) == len(probe.heard("ev/+/receipt")) == 1


@pytest.mark.parametrize(
    ("before", "after", "file"),
    [
        ("garage", "garage depot", "ampherd.toml"),
        ("garage depot", "garage", "ampherd.toml"),
        ("garage depot", "garage yard", "moved.toml"),
        ("garage depot", "depot", "moved.toml"),
        ("garage", "yard", "ampherd.toml"),
    ],
)
def test_a_queued_disconnect_gives_one_receipt(configure, probe, store, before, after, file):
    with running(configure(before)):
        plug_in(probe, "a")
        probe.wait("ev/a/setpoint")
    assert_one_receipt_for_a_queued_disconnect(configure(after, file), probe, store)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("garage", "garage"),
        ("garage", "garage depot"),
        ("depot garage", "garage"),
        ("depot garage", "depot yard"),
    ],
)
def test_the_session_of_release_0_1_0_is_found(configure, mosquitto, probe, store, before, after):
    digest = hashlib.sha256("/".join(["ampherd", *before.split()]).encode()).hexdigest()
    with PlainClient(mosquitto.port, f"ampherd-{digest[:12]}", clean=False) as released:
        for pattern, (_, qos) in INBOUND.items():
            released.subscribe(f"ampherd/garage/{pattern}", qos)
        released.leave()
    for name in [*before.split(), "long-gone"]:
        write(store, SiteMemory(), transformer=name)
    write(store, a_record(max_kw=4, metered_until_s=NOON.timestamp()))
    assert_one_receipt_for_a_queued_disconnect(configure(after), probe, store)


def test_a_removed_transformer_is_billed_published_and_unsubscribed(
    configure, probe, store, logged
):
    start_and_stop(configure("garage depot"))
    write(store, a_metered_stay("a", max_kw=4), a_metered_stay("listed"))
    write(store, a_receipt("earlier"), a_settlement())
    probe.send("ev/late/connect", {"session": "never seen"})
    with running(configure("depot")) as daemon:
        wait_until_reconciled(daemon)
        probe.send("ev/later/connect", {"session": "not subscribed to"})
        wait_for(lambda: daemon.connection.is_drained(1))
    receipts = {each.charger_id: each for _, each in store.receipts("garage")}
    for name in ("a", "listed"):
        assert receipts[name].energy_kwh == probe.wait(f"ev/{name}/receipt")["energy_kwh"] == 2
        assert receipts[name].departure.timestamp() == METERED_S
    assert probe.wait("ev/earlier/receipt") and probe.wait("regulation/settlement")
    assert probe.wait("status", lambda status: status is None) is None
    assert store.saved("garage").records == store.saved("garage").unpublished == []
    assert {line["charger"] for line in logged("stay ended")} == {"a", "listed"}
    assert [line["topic"] for line in logged("dropped")] == ["ampherd/garage/ev/late/connect"]


@pytest.mark.parametrize("order", [["garage", "depot"], ["garage depot", "depot"]])
def test_another_configurations_stays_are_named_and_left_open(configure, store, logged, order):
    start_and_stop(configure(order[0], "other.toml"))
    write(store, a_metered_stay(max_kw=4))
    for _ in range(2):
        with running(configure(order[1])) as daemon:
            wait_until_reconciled(daemon)
    assert len(store.saved("garage").records) == 1
    line = logged("left to another configuration")[-1]
    assert (line["transformer"], line["open_stays"]) == ("garage", 1)
    assert line["configuration"].endswith("other.toml")


def test_a_transformer_that_moved_to_another_file_is_not_closed_by_the_first(configure, store):
    start_and_stop(configure("garage depot"))
    start_and_stop(configure("garage", "other.toml"))
    write(store, a_metered_stay(max_kw=4))
    start_and_stop(configure("depot"))
    assert len(store.saved("garage").records) == 1
    assert len({each.client_id for each in site_records(store.database)} - {None}) == 2


def test_a_removed_transformer_whose_lock_is_held_is_left_alone(configure, store, logged):
    start_and_stop(configure("garage depot"))
    write(store, a_metered_stay(max_kw=4))
    with locks.locked(store.database, ["garage"]), running(configure("depot")) as daemon:
        wait_until_reconciled(daemon)
    start_and_stop(configure("depot"))
    assert len(store.saved("garage").records) == 1
    assert logged("not configured here")[0]["open_stays"] == 1


def test_in_a_cluster_the_last_daemon_to_drop_a_transformer_closes_it(configure, postgres):
    url = postgres.new_database()

    def restart(names, file):
        site = configure(names, file, url)
        site.write_text(f"{site.read_text()}\n[cluster]\nshared = true")
        start_and_stop(site)

    restart("garage depot", "one.toml")
    restart("garage depot", "two.toml")
    with opened(url) as store:
        write(store, a_metered_stay(max_kw=4))
        restart("depot", "two.toml")
        assert store.receipts() == []
        restart("depot", "one.toml")
        assert [receipt.energy_kwh for _, receipt in store.receipts("garage")] == [2]


def test_sites_on_one_broker_never_share_a_session(configure, tmp_path, monkeypatch):
    monkeypatch.setattr(ReportIntervals, "for_cars", lambda _: ReportIntervals(status_s=0))
    start_and_stop(configure("garage"))
    start_and_stop(configure("depot"))
    shutil.copy(tmp_path / "ampherd.db", tmp_path / "copy.db")
    with ExitStack() as stack:
        newcomer = configure("garage", "new.toml", f"sqlite:///{tmp_path}/new.db")
        daemons = [stack.enter_context(running(each)) for each in (newcomer, configure("depot"))]
        # A cloned machine has the same paths, so only the broker can tell it from a renaming.
        monkeypatch.setattr(duplicate_check, "STATUS_S", 1.5)
        clone = configure("yard", url=f"sqlite:///{tmp_path}/copy.db")
        daemons.append(stack.enter_context(running(clone)))
        records = [record for each in daemons for record in site_records(each.archive.database)]
    assert len({record.client_id for record in records}) == 3
    assert not any(record.removed for record in records)


def test_a_damaged_stay_is_kept_and_shown_after_its_charger_is_used_again(
    configure, probe, store, logged
):
    damaged = '{"charger_id": "a", "sess'
    write(store, a_record())
    with store.database.writing() as connection:
        connection.execute(tables.stays.update().values(record=damaged))
    with running(configure("garage")):
        plug_in(probe, "a", "s2")
        wait_for(lambda: store.saved("garage").records)
    probe.messages.clear()
    with running(configure("garage")):
        message = problems(probe.wait("status"))["damaged-row"]
    assert "stay at a" in message and logged(message)
    assert store.value(message.split()[-1]) == damaged

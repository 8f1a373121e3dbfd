import pytest

from controller.model.errors import ServiceError
from controller.mqtt.transport.acknowledgements import MOST_HELD
from tests.daemon.support import AT_ONCE, locked, plug_in, presence, problems, running
from tests.store.support import a_receipt, opened, write
from tests.support import Probe, free_port, wait_for, write_config

SITE = "metered = false\nreaction_s = 0.2"


@pytest.fixture
def site(tmp_path, mosquitto):
    return write_config(tmp_path, mosquitto, SITE, top=AT_ONCE, capacity_kw=200)


@pytest.fixture
def probe(mosquitto):
    with Probe(mosquitto.port) as probe:
        yield probe


def test_a_restart_keeps_stays_wishes_energy_and_ended_sessions(site, probe):
    with running(site):
        plug_in(probe, "a")
        plug_in(probe, "b")
        probe.send("ev/a/request", {"energy_kwh": 7})
        probe.send("ev/a/telemetry", {"power_kw": 0, "energy_kwh": 0.1})
        probe.send("ev/b/disconnect", {"session": "s1"})
        probe.send("ev/c/disconnect", {"session": "overtook its connect"})
        probe.send("ev/d/request", {"charge_now": True})
        probe.wait("error")
    with running(site) as daemon:
        plug_in(probe, "b")
        plug_in(probe, "c", "overtook its connect")
        plug_in(probe, "d")
        cars = probe.wait("status", lambda s: "d" in [car["id"] for car in s["cars"]])["cars"]
        assert [(car["id"], car["wanted_kwh"]) for car in cars] == [("a", 7), ("d", 10)]
        probe.send("ev/a/disconnect", {"session": "s1"})
        assert probe.wait("ev/a/receipt")["energy_kwh"] == pytest.approx(0.1)
        assert len(daemon.archive.receipts()) == len(probe.heard("ev/+/receipt")) == 2


def test_a_receipt_that_the_broker_never_confirmed_is_published_at_the_next_start(site, probe):
    with opened(f"sqlite:///{site.with_name('ampherd.db')}") as store:
        write(store, a_receipt())
        with running(site):
            assert probe.wait("ev/a/receipt")["cost"] == a_receipt().cost
        assert store.saved("garage").unpublished == []


def test_what_could_not_be_stored_stays_with_the_broker(site, probe):
    with running(site):
        plug_in(probe, "leaves")
        probe.wait("ev/leaves/plan")
    with locked(site), running(site):
        probe.send("ev/leaves/disconnect", {"session": "s1", "energy_kwh": 0.1})
        plug_in(probe, "comes")
        probe.wait("ev/comes/setpoint", lambda setpoint: setpoint["power_kw"] == 4)
    assert probe.heard("ev/+/receipt") == []
    with running(site) as daemon:
        assert probe.wait("ev/leaves/receipt")["energy_kwh"] == pytest.approx(0.1)
        (record,) = wait_for(lambda: daemon.archive.saved("garage").records)
        assert record.charger_id == "comes"


@pytest.mark.parametrize("embedded", [False, True])
def test_more_cars_than_the_brokers_window_charge_while_the_store_is_locked(
    tmp_path, mosquitto, embedded
):
    port = free_port() if embedded else mosquitto.port
    broker = f"listen = '127.0.0.1:{port}'" if embedded else mosquitto
    site = write_config(tmp_path, broker, SITE, top=AT_ONCE, capacity_kw=200)
    cars = [f"car{number}" for number in range(4 * MOST_HELD)]
    with running(site) as daemon, Probe(port) as probe:
        with locked(site):
            for car in cars:
                plug_in(probe, car)
            plug_in(probe, "car0", "s2")
            probe.wait(f"ev/{cars[-1]}/setpoint", lambda setpoint: setpoint["power_kw"] == 4)
            probe.wait("ev/car0/plan", lambda plan: plan["session"] == "s2")
            probe.wait("status", lambda status: "locked" in problems(status).get("store", ""))
            assert probe.heard("ev/+/receipt") == []
        assert probe.wait("ev/car0/receipt")["session"] == "s1"
        probe.wait("status", lambda status: "store" not in problems(status))
        assert len(daemon.archive.saved("garage").records) == len(cars)
        assert None not in probe.heard("ev/car0/plan"), "the late receipt cleared the next plan"


@pytest.mark.parametrize("same_store", [True, False])
def test_a_second_daemon_is_refused_and_the_first_goes_on(
    site, mosquitto, probe, tmp_path_factory, same_store
):
    second = site if same_store else write_config(tmp_path_factory.mktemp("copy"), mosquitto)
    with running(site):
        wait_for(lambda: presence(probe))
        with pytest.raises(ServiceError, match=r"another daemon .* 'garage'"), running(second):
            pass
        plug_in(probe, "a")
        probe.wait("ev/a/setpoint")
        assert presence(probe) == [b"online"]


def test_a_stale_presence_keeps_no_daemon_out(site, mosquitto):
    with Probe(mosquitto.port, "ampherd") as probe:
        probe.send("status", "online", retain=True)
        probe.send("garage/status", {"cars": []}, retain=True)
        with running(site):
            wait_for(lambda: len(probe.heard("garage/status")) > 1)

import threading

import pytest

from controller.adapter import Adapter
from controller.config import load_config
from controller.control.aggregator import Aggregator
from controller.daemon.loop import transformer_runner as runner
from controller.daemon.service import Daemon
from controller.model.events import Connected, Disconnected
from controller.model.status import Status
from tests.daemon.support import AT_ONCE, InlineSolvers, Recorder, locked, plug_in, running
from tests.support import PATIENCE_S, Probe, wait_for, write_config


@pytest.fixture
def site(tmp_path, mosquitto):
    return write_config(tmp_path, mosquitto, "reaction_s = 0.2", top=AT_ONCE, capacity_kw=10)


def start_charging(probe):
    probe.send("load", {"power_kw": 2})
    plug_in(probe, "a")
    probe.wait("ev/a/setpoint", lambda setpoint: setpoint["power_kw"] == 4)


def test_a_flooding_client_is_told_so_and_starves_nobody(site, mosquitto):
    with running(site) as daemon, Probe(mosquitto.port) as probe:
        start_charging(probe)
        for number in range(500):
            probe.client.publish("ampherd/garage/ev/noisy/request", "{}", qos=number % 2)
        plug_in(probe, "b")
        probe.wait("ev/b/setpoint", lambda setpoint: setpoint["power_kw"] > 0)
        wait_for(lambda: daemon.refusals.counts["garage"] == 500)
        assert len(probe.heard("error")) < 100


def test_a_reading_does_not_queue_behind_cars_messages(site, mosquitto):
    daemon = Daemon(load_config(site), solvers=InlineSolvers())
    jammed, cleared = threading.Event(), threading.Event()
    daemon.connection.subscribe("ampherd/garage/jam", 0, lambda _: (jammed.set(), cleared.wait()))
    with daemon.running(), Probe(mosquitto.port) as probe:
        assert daemon.connection.connected.wait(PATIENCE_S)
        told = Recorder(daemon)
        probe.send("jam", "")
        try:
            assert jammed.wait(PATIENCE_S)
            probe.send("load", {"power_kw": 30})
            wait_for(lambda: any(getattr(each, "load_kw", 0) == 30 for each in told.notices))
        finally:
            cleared.set()


def test_no_adapter_can_stop_control(site, mosquitto):
    def fail(*_):
        raise RuntimeError("broken")

    broken = Adapter()
    broken.tell = broken.tick = broken.timed = fail
    with running(site) as daemon, Probe(mosquitto.port) as probe:
        daemon.loop.adapters.insert(0, broken)
        told = Recorder(daemon)
        daemon.submit("garage", Connected("refused", "s1"), fail)
        start_charging(probe)
        assert daemon.loop.wait_until_idle(PATIENCE_S)
        assert set(told.timings) == {("reaction", True), ("solve", True)}


def test_a_transformer_whose_control_fails_shows_no_car_and_accepts_nothing(site, monkeypatch):
    outcomes = []
    daemon = Daemon(load_config(site), solvers=InlineSolvers())
    told = Recorder(daemon)
    monkeypatch.setattr(Aggregator, "commands", lambda *_: 1 / 0)
    with daemon.running():
        daemon.submit("garage", Connected("a", "s1", max_kw=4), outcomes.append)
        assert "could not be handled" in str(wait_for(lambda: outcomes)[0])
    assert all(isinstance(each, Status) and not each.cars for each in told.notices)


def test_a_station_is_not_kept_waiting_for_a_locked_store(site, monkeypatch):
    monkeypatch.setattr(runner, "PATIENCE_S", 0.1)
    outcomes = []
    with running(site) as daemon, locked(site):
        daemon.submit("garage", Connected("a", "s1", max_kw=4), outcomes.append)
        assert wait_for(lambda: outcomes) == [None]


def test_plans_and_receipts_reach_a_broker_that_has_restarted(site, mosquitto):
    with running(site) as daemon:
        with Probe(mosquitto.port) as probe:
            start_charging(probe)
            plug_in(probe, "b")
            probe.wait("ev/b/plan")
        mosquitto.kill()
        wait_for(lambda: not daemon.connection.connected.is_set())
        daemon.submit("garage", Disconnected("b"))
        wait_for(lambda: daemon.archive.saved("garage").unpublished)
        mosquitto.start()
        with Probe(mosquitto.port) as probe:
            assert probe.wait("ev/a/plan")["session"] == "s1"
            wait_for(lambda: not daemon.archive.saved("garage").unpublished)
            assert not any(probe.heard("ev/b/plan"))

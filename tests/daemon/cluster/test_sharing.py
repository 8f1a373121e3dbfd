"""Two daemons in this process, on one PostgreSQL and one Mosquitto."""

import operator
import threading
import time
from contextlib import ExitStack, closing

import httpx
import pytest
from sqlalchemy import func, text

from controller.config import load_config
from controller.daemon.cluster import forwarding
from controller.daemon.cluster.lease import CLAIM_S
from controller.model.errors import InputError
from controller.model.events import Requested
from controller.store.tables import claims
from controller.web.adapter import WebAdapter
from simulators.emulators.ocpp_station import OcppStation
from tests.daemon.support import (
    AT_ONCE,
    Recorder,
    plug_in,
    presence,
    problems,
    running,
    write_shared_config,
)
from tests.support import PATIENCE_S, Probe, free_port, wait_for, write_config

NAMES = ("garage", "depot")
SITE = "metered = false\nreaction_s = 0.2"
CHARGERS = """charger = [
    {id = "bay", kind = "ocpp"},
    {id = "wall", kind = "openevse", topic = "ampherd/garage/box"},
]"""


@pytest.fixture
def site(tmp_path, mosquitto, postgres):
    return write_shared_config(tmp_path, mosquitto, postgres.new_database(), SITE, AT_ONCE)


@pytest.fixture
def probe(mosquitto):
    with Probe(mosquitto.port) as probe:
        yield probe


def owned(daemon):
    return [name for name in NAMES if daemon.owns(name)]


def start_alone(stack, site, probe):
    daemon = stack.enter_context(running(site))
    wait_for(lambda: len(owned(daemon)) == 2, "both transformers")
    plug_in(probe, "a")
    probe.wait("ev/a/setpoint", lambda setpoint: setpoint["power_kw"] == 4)
    wait_for(lambda: daemon.archive.saved("garage").records, "the stay to be stored")
    return daemon


def web_of(daemon):
    (url,) = (adapter.url for adapter in daemon.loop.adapters if isinstance(adapter, WebAdapter))
    return httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE_S)


def test_they_spread_and_either_answers_for_both_transformers(site, probe):
    with ExitStack() as stack:
        first = start_alone(stack, site, probe)
        second = stack.enter_context(running(site))
        wait_for(lambda: len(owned(first)) == len(owned(second)) == 1, "one transformer each")
        assert {*owned(first), *owned(second)} == set(NAMES)
        other = second if first.owns("garage") else first
        with web_of(other) as web:
            wait_for(lambda: web.get("/readyz").status_code == 200, "news of both transformers")
            stay = "/api/transformers/garage/chargers/a/stay"
            wait_for(lambda: "s1" in web.get(stay).text, "the car")
            assert web.patch(stay, json={"session": "s1", "energy_kwh": 7}).status_code == 200
        probe.wait("status", lambda status: status["cars"][0]["wanted_kwh"] == 7)
        outcomes = []
        other.submit("garage", Requested("nobody", charge_now=True), outcomes.append)
        assert str(wait_for(lambda: outcomes)[0]).startswith("session: no such stay")


def test_the_site_is_online_until_the_last_daemon_stops(site, probe):
    with ExitStack() as last:
        with ExitStack() as stack:
            start_alone(stack, site, probe)
            successor = last.enter_context(running(site))
        wait_for(lambda: len(owned(successor)) == 2, "the takeover")
        wait_for(lambda: b"offline" in presence(probe) and presence(probe)[-1] == b"online")
        probe.send("ev/a/disconnect", {"session": "s1"})
        assert probe.wait("ev/a/receipt")["session"] == "s1"
    wait_for(lambda: presence(probe)[-1] == b"offline")


def give_garage_to_another_daemon(daemon, lasting="1 hour"):
    with daemon.archive.database.writing() as connection:
        garage = claims.update().where(claims.c.transformer_id == "garage")
        expires = func.now() + text(f"interval '{lasting}'")
        connection.execute(garage.values(daemon_id="stranger", expires=expires))


def test_an_owner_that_has_lost_its_claim_says_and_takes_nothing(site, probe, monkeypatch):
    monkeypatch.setattr(forwarding, "PATIENCE_S", 0.1)
    with ExitStack() as stack:
        daemon = start_alone(stack, site, probe)
        told, outcomes = Recorder(daemon), []
        give_garage_to_another_daemon(daemon)
        probe.send("ev/a/disconnect", {"session": "s1"})
        assert wait_for(lambda: told.ownership) == [("garage", False)]
        plug_in(probe, "b")
        daemon.submit("garage", Requested("a", charge_now=True), outcomes.append)
        assert "has not answered" in str(wait_for(lambda: outcomes)[0])
        assert probe.heard("ev/b/setpoint") == probe.heard("ev/a/receipt") == []
        assert [record.charger_id for record in daemon.archive.saved("garage").records] == ["a"]

        give_garage_to_another_daemon(daemon, lasting="0 s")
        probe.wait("ev/b/setpoint")
        probe.wait("ev/a/receipt")
        assert told.ownership == [("garage", False), ("garage", True)]


def test_the_successor_of_a_hung_daemon_renews_setpoints_before_any_car_reports(
    tmp_path, mosquitto, postgres, probe
):
    # The owner repeats no setpoint within this test, and the next waits as long for reports.
    settings = f"{SITE}\nsetpoint_valid_s = 900\nmeter_timeout_s = 600"
    site = write_shared_config(tmp_path, mosquitto, postgres.new_database(), settings, AT_ONCE)
    with ExitStack() as stack:
        first = start_alone(stack, site, probe)
        second = stack.enter_context(running(site))
        wait_for(lambda: len(owned(first)) == len(owned(second)) == 1, "one transformer each")
        if second.owns("garage"):
            # It must first command the car itself, which it does once it has heard it.
            first, second = second, first
            probe.send("ev/a/telemetry", {"power_kw": 4})
        lists = len(probe.heard("forward/setpoints"))
        wait_for(lambda: len(probe.heard("forward/setpoints")) > lists + 1)
        last = probe.heard("ev/a/setpoint")[-1]
        thawed = threading.Event()
        stack.callback(thawed.set)
        first.loop.call_soon(thawed.wait)
        renewed = probe.wait("ev/a/setpoint", lambda setpoint: setpoint != last)
        assert (renewed["sequence"], renewed["power_kw"]) == (last["sequence"] + 1, 4)
        assert (owned(first), owned(second)) == ([], list(NAMES))


def test_chargers_of_other_kinds_are_left_alone_with_the_claim(
    tmp_path, mosquitto, postgres, probe
):
    port = free_port()
    ocpp = f"[ocpp]\nlisten = '127.0.0.1:{port}'\npasswords.bay = 'secret'"
    site = write_shared_config(tmp_path, mosquitto, postgres.new_database(), SITE, ocpp, CHARGERS)
    station = OcppStation(f"ws://127.0.0.1:{port}", "bay", "secret", time.time)
    reports = {"amp": 0, "pilot": 0, "state": 254, "vehicle": 1, "claim": '{"state": "null"}'}

    def commands():
        station.step()
        for topic, value in reports.items():
            probe.client.publish(f"ampherd/garage/box/{topic}", value)
        time.sleep(0.1)
        return len(station.commands), len(probe.heard("box/claim/set"))

    with running(site) as daemon, closing(station):
        told = Recorder(daemon)
        wait_for(lambda: all(commands()), "commands for both")
        give_garage_to_another_daemon(daemon)
        wait_for(lambda: ("garage", False) in told.ownership)
        wait_for(lambda: commands() and station.wire is None, "the station to be turned away")
        before, statuses = commands(), len(told.notices)
        wait_for(lambda: commands() and len(told.notices) > statuses + 1)
        assert (commands(), station.wire) == (before, None)

        give_garage_to_another_daemon(daemon, lasting="0 s")
        wait_for(lambda: all(map(operator.gt, commands(), before)), "commands for both again")


def test_control_goes_on_while_the_database_is_down(site, probe, postgres):
    with ExitStack() as stack:
        first = start_alone(stack, site, probe)
        second = stack.enter_context(running(site))
        wait_for(lambda: len(owned(first)) == len(owned(second)) == 1, "one transformer each")
        records = [Recorder(first), Recorder(second)]
        postgres.stop()
        try:
            expired_s = time.monotonic() + CLAIM_S
            probe.send("ev/a/disconnect", {"session": "s1"})
            probe.wait("status", lambda _: time.monotonic() > expired_s)
            plug_in(probe, "b")
            probe.wait("ev/b/setpoint", lambda setpoint: setpoint["power_kw"] == 4)
            probe.wait("status", lambda status: {"store", "cluster"} <= problems(status).keys())
        finally:
            postgres.start()
        probe.wait("ev/a/receipt")
        probe.wait("status", lambda status: not {"store", "cluster"} & problems(status).keys())
        assert all(owned for each in records for _, owned in each.ownership), "one was given up"


@pytest.mark.parametrize(
    ("broker", "top", "complaint"),
    [
        ("url = 'mqtt://127.0.0.1'", "[cluster]\nshared = true", "needs PostgreSQL"),
        ("", "[store]\nurl = 'postgresql:///a'\n[cluster]\nshared = true", "set broker.url"),
        ("", "[cluster]\nscheduler = '127.0.0.1:8786'", "scheduler: should look like"),
    ],
)
def test_a_cluster_that_cannot_work_is_refused(tmp_path, broker, top, complaint):
    with pytest.raises(InputError, match=complaint):
        load_config(write_config(tmp_path, broker, top=top))

"""The wire contract, over Mosquitto and over the embedded broker."""

import signal

import pytest

from tests.mqtt.support import ThreadSolvers, plug_in, running_site, wait_for_kw
from tests.support import (
    PATIENCE_S,
    DaemonProcess,
    Probe,
    free_port,
    in_hours,
    wait_for,
    write_config,
)

METERED = "meter_timeout_s = 600\nreaction_s = 0.5"
UNMETERED = "metered = false\nreaction_s = 0.5"


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    """The lines of the `[broker]` section, and the port."""
    if request.param == "mosquitto":
        mosquitto = request.getfixturevalue("mosquitto")
        return f'url = "{mosquitto.url}"', mosquitto.port
    port = free_port()
    return f'listen = "127.0.0.1:{port}"', port


def presence(probe):
    return [each.payload for each in list(probe.messages) if each.topic == "ampherd/status"]


def settle(probe):
    """Until the daemon has handled everything sent so far."""
    before = len(probe.heard("error"))
    probe.send("ev/marker/request", {"charge_now": True})
    wait_for(lambda: len(probe.heard("error")) > before, "the marker's refusal")


def test_a_stay_from_plug_to_receipt(broker, tmp_path):
    section, port = broker
    with running_site(write_config(tmp_path, section, METERED)), Probe(port) as probe:
        wait_for(lambda: presence(probe) == [b"online"], "online")
        probe.send("load", {"power_kw": 5, "unknown": "is ignored"})
        plug_in(probe, "bay-1", departure=in_hours(30), energy_kwh=10)
        plan = probe.wait("ev/bay-1/plan", lambda plan: plan["slots"])
        assert (plan["session"], plan["shortfall_kwh"]) == ("s1", 0)
        assert plan["planned_kwh"] == pytest.approx(10, abs=0.05)
        assert plan["expected_cost"] > 0

        probe.send("ev/bay-1/request", {"charge_now": True})
        setpoint = probe.wait("ev/bay-1/setpoint", lambda each: each["reason"] == "charge-now")
        assert (setpoint["session"], setpoint["fallback_kw"]) == ("s1", 0)
        assert setpoint["valid_for_s"] > 0
        wait_for_kw(probe, "bay-1", lambda power_kw: power_kw == 11)
        probe.send("ev/bay-1/telemetry", {"power_kw": 11, "energy_kwh": 0})
        probe.send("load", {"power_kw": 16})
        status = probe.wait("status", lambda status: status["load_kw"] == 16)
        assert [(car["id"], car["power_kw"]) for car in status["cars"]] == [("bay-1", 11)]
        assert status["health"]["meter"] == "ok"

        with Probe(port) as latecomer:
            for topic in ("ev/bay-1/plan", "status", "regulation/offer"):
                latecomer.wait(topic)
            settle(latecomer)
            retained = {each.topic for each in latecomer.messages if each.retain}
        assert not any(topic.endswith(("setpoint", "error")) for topic in retained)

        probe.send("ev/bay-1/disconnect", {"session": "s1", "energy_kwh": 0.002})
        receipt = probe.wait("ev/bay-1/receipt")
        assert receipt["session"] == "s1"
        assert receipt["energy_kwh"] + receipt["shortfall_kwh"] == pytest.approx(10, abs=0.01)
        probe.wait("ev/bay-1/plan", lambda plan: plan is None)

    sequences = [each["sequence"] for each in probe.heard("ev/bay-1/setpoint")]
    assert sequences == sorted(set(sequences))
    qos = {each.topic.split("/")[-1]: each.qos for each in probe.messages}
    assert (qos["setpoint"], qos["receipt"], qos["error"]) == (0, 1, 0)


def test_repeated_and_late_messages_change_nothing(broker, tmp_path):
    section, port = broker
    with running_site(write_config(tmp_path, section, UNMETERED)), Probe(port) as probe:
        plug_in(probe, "bay-1", session="old")
        probe.send("ev/bay-1/disconnect", {"session": "old"})
        plug_in(probe, "bay-1", session="new")
        plug_in(probe, "bay-1", session="new", energy_kwh=1)
        plug_in(probe, "bay-1", session="old")
        probe.send("ev/bay-1/disconnect", {"session": "old"})
        plug_in(probe, "bay-2")
        cars = probe.wait("status", lambda status: len(status["cars"]) == 2)["cars"]
        assert (cars[0]["session"], cars[0]["wanted_kwh"]) == ("new", 22)
        assert probe.wait("ev/bay-1/receipt")["session"] == "old"
        assert len(probe.heard("ev/bay-1/receipt")) == 1


def test_setpoints_fall_to_fit_while_a_solve_is_running(mosquitto, tmp_path):
    solvers = ThreadSolvers()
    config_file = write_config(tmp_path, mosquitto, METERED, capacity_kw=30)
    with running_site(config_file, solvers), Probe(mosquitto.port) as probe:

        def offered_kw():
            return sum(probe.heard(f"ev/{car}/setpoint")[-1]["power_kw"] for car in "ab")

        probe.send("load", {"power_kw": 5})
        for car in "ab":
            plug_in(probe, car)
            wait_for_kw(probe, car, lambda power_kw: power_kw == 11)
            probe.send(f"ev/{car}/telemetry", {"power_kw": 11})
        probe.send("load", {"power_kw": 27})

        solvers.gate.clear()
        begun = solvers.begun
        probe.send("ev/a/request", {"energy_kwh": 23})
        wait_for(lambda: solvers.begun > begun, "a solve to begin")
        ended = solvers.ended
        assert offered_kw() == 22

        probe.send("load", {"power_kw": 22 + 22})
        wait_for(lambda: offered_kw() <= 30 - 22, "the setpoints to fit")
        assert solvers.ended == ended < solvers.begun


def test_a_retained_reading_is_never_taken_as_fresh(mosquitto, tmp_path):
    with Probe(mosquitto.port) as probe:
        probe.send("load", {"power_kw": 0}, retain=True)
        with running_site(write_config(tmp_path, mosquitto, METERED)):
            plug_in(probe, "bay-1")
            assert probe.wait("status", lambda status: status["cars"])["load_kw"] is None
            assert {each["power_kw"] for each in probe.heard("ev/bay-1/setpoint")} == {0}


def test_transformers_keep_their_own_limits(broker, tmp_path):
    section, port = broker
    second = f'{UNMETERED}\n[[transformer]]\nid = "yard"\ncapacity_kw = 4\n{UNMETERED}'
    with (
        running_site(write_config(tmp_path, section, second)),
        Probe(port) as garage,
        Probe(port, "ampherd/yard") as yard,
    ):
        plug_in(garage, "bay-1")
        plug_in(yard, "bay-1")
        wait_for_kw(garage, "bay-1", lambda power_kw: power_kw == 11)
        assert yard.wait("ev/bay-1/plan", lambda plan: plan["slots"])["shortfall_kwh"] > 13
        wait_for_kw(yard, "bay-1", lambda power_kw: power_kw == 4)
        yard.send("ev/bay-1/disconnect", {"session": "s1"})
        yard.wait("ev/bay-1/receipt")
        assert max(each["power_kw"] for each in yard.heard("ev/bay-1/setpoint")) == 4
        assert garage.heard("ev/bay-1/receipt") == []


def test_a_stopped_daemon_leaves_cars_at_their_fallback(broker, tmp_path):
    section, port = broker
    config_file = write_config(tmp_path, section, f"{METERED}\nblind_limit_kw = 3")
    with DaemonProcess(config_file) as daemon:
        daemon.wait_until_connected()
        with Probe(port) as probe:
            probe.send("load", {"power_kw": 0})
            plug_in(probe, "bay-1")
            probe.wait("ev/bay-1/plan", lambda plan: plan["slots"])
            wait_for_kw(probe, "bay-1", lambda power_kw: power_kw == 11)
            daemon.process.send_signal(signal.SIGTERM)
            assert daemon.process.wait(PATIENCE_S) == 0
            wait_for(lambda: presence(probe)[-1] == b"offline", "offline")
            last = probe.heard("ev/bay-1/setpoint")[-1]
    assert last["reason"] == "shutdown"
    assert last["power_kw"] <= 3
    assert "Traceback" not in daemon.log()


def test_a_killed_daemon_leaves_its_will(mosquitto, tmp_path):
    with Probe(mosquitto.port) as probe:
        with DaemonProcess(write_config(tmp_path, mosquitto)):
            wait_for(lambda: presence(probe), "online")
        wait_for(lambda: presence(probe) == [b"online", b"offline"], "the will")

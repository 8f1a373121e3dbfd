"""Real processes are killed under a fleet that could draw twice what the wiring takes."""

import os
import signal
from pathlib import Path

import pytest

from controller.config import load_config
from tests.daemon.fleet import SITE, Fleet, assert_billed_once, stored_stays
from tests.daemon.support import presence, problems
from tests.support import DaemonProcess, Probe, write_config


@pytest.fixture
def site(tmp_path, mosquitto):
    return write_config(tmp_path, mosquitto, SITE)


@pytest.fixture
def fleet(site):
    with Fleet(load_config(site)) as fleet:
        yield fleet


def test_after_kill_9_the_daemon_resumes_every_stay_unaided_and_bills_each_once(site, fleet):
    fleet.stop_repeating_connects()
    with DaemonProcess(site) as first:
        fleet.start_charging(first)
        fleet.until(lambda: len(stored_stays(site)) == len(fleet.cars), "the stays to be stored")
    fleet.swap_a_car()
    fleet.until(fleet.is_at_fallback, "the setpoints to expire")
    with DaemonProcess(site):
        fleet.until(fleet.is_charging, "charging to resume")
        fleet.survive_a_rise_of_the_base_load()
        fleet.leave()
        assert_billed_once(site, fleet)


def test_charging_resumes_after_the_broker_is_killed(site, fleet, mosquitto):
    with DaemonProcess(site) as daemon:
        fleet.start_charging(daemon)
        mosquitto.kill()
        fleet.until(fleet.is_at_fallback, "the setpoints to expire")
        fleet.add_a_car()
        mosquitto.start()
        fleet.until(fleet.is_charging, "charging to resume")
        fleet.survive_a_rise_of_the_base_load()
        fleet.leave()
        assert_billed_once(site, fleet)


def workers_of(daemon):
    children = Path(f"/proc/{daemon.process.pid}/task").glob("*/children")
    pids = [pid for file in children for pid in file.read_text().split()]
    return [int(pid) for pid in pids if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()]


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds the worker through /proc")
def test_a_killed_worker_is_replaced_and_sigterm_leaves_the_fallback(site, fleet, mosquitto):
    with DaemonProcess(site) as daemon, Probe(mosquitto.port) as probe:
        fleet.start_charging(daemon)
        fleet.until(lambda: probe.heard("ev/+/plan"), "a plan")
        (worker,) = workers_of(daemon)
        os.kill(worker, signal.SIGKILL)
        newcomer = fleet.add_a_car()
        fleet.survive_a_rise_of_the_base_load()
        fleet.until(lambda: probe.heard(f"ev/{newcomer}/plan"), "a plan from a new worker")
        fleet.until(lambda: "planner" not in problems(probe.heard("status")[-1]), "good health")

        daemon.process.terminate()
        fleet.until(lambda: daemon.process.poll() is not None, "the daemon to stop")
        assert daemon.process.returncode == 0
        fleet.until(lambda: presence(probe)[-1] == b"offline", "the farewell")
        last = [probe.heard(f"ev/{name}/setpoint")[-1] for name in fleet.cars]
        assert all(each["power_kw"] == each["fallback_kw"] for each in last)
        assert 0 < sum(each["power_kw"] for each in last) <= fleet.site.blind_limit_kw + 1e-6
        fleet.assert_no_overload()

"""Two daemons with PostgreSQL, Mosquitto and Dask. One is frozen, and then one is killed."""

import json
import signal
import time
from contextlib import ExitStack
from itertools import pairwise

from controller.config import load_config
from tests.daemon.dask_processes import Dask
from tests.daemon.fleet import Fleet, assert_billed_once
from tests.daemon.support import presence, problems, write_shared_config
from tests.store.support import Postgres
from tests.support import DaemonProcess, Probe

SITE = "reaction_s = 1\nsetpoint_valid_s = 30\nblind_limit_kw = 3"


def latest_problems(probe):
    statuses = [each for each in list(probe.messages) if each.topic == "ampherd/garage/status"]
    return problems(json.loads(statuses[-1].payload))


def survive(failure, victim, successor, fleets):
    until = next(iter(fleets.values())).until
    until(lambda: len(victim.owned()) == len(successor.owned()) == 1, "one transformer each")
    until(lambda: all(fleet.is_charging() for fleet in fleets.values()), "charging")
    orphans = fleets[victim.owned().pop()]
    victim.process.send_signal(failure)
    failed_s = time.time()
    orphans.swap_a_car()
    orphans.until(lambda: orphans.is_commanded(since_s=failed_s + 1), "fresh setpoints")
    orphans.survive_a_rise_of_the_base_load()
    assert successor.owned() == fleets.keys()


def test_the_other_daemon_takes_over_from_one_that_freezes_or_dies(tmp_path, mosquitto):
    with ExitStack() as stack:
        url = stack.enter_context(Postgres()).new_database()
        dask = stack.enter_context(Dask(tmp_path))
        dask.start_scheduler()
        dask.start_worker()
        site = write_shared_config(tmp_path, mosquitto, url, SITE)
        on_dask = {"AMPHERD_CLUSTER__SCHEDULER": dask.address}
        probe = stack.enter_context(Probe(mosquitto.port))
        one, other = (stack.enter_context(DaemonProcess(site, **on_dask)) for _ in range(2))
        names = ("garage", "depot")
        fleets = {name: stack.enter_context(Fleet(load_config(site), name)) for name in names}
        garage, depot = fleets.values()
        garage.neighbours, depot.neighbours = [depot], [garage]
        garage.until(lambda: len(one.owned()) == len(other.owned()) == 1, "one each")
        for fleet in fleets.values():
            fleet.stop_repeating_connects()
            fleet.start_charging(cars=10)

        survive(signal.SIGSTOP, one, other, fleets)
        one.process.send_signal(signal.SIGCONT)
        garage.until(
            lambda: one.log().count("taken over") > 1 and len(other.owned()) == 1, "sharing"
        )
        survive(signal.SIGKILL, other, one, fleets)

        garage.until(lambda: "scheduler" not in latest_problems(probe), "planning on Dask")
        assert presence(probe)[-1] == b"online"
        for fleet in fleets.values():
            fleet.leave()
            assert_billed_once(site, fleet)
        for topic in {each.topic for each in probe.messages if each.topic.endswith("/setpoint")}:
            sent = [json.loads(each.payload) for each in probe.messages if each.topic == topic]
            assert all(a["sequence"] < b["sequence"] for a, b in pairwise(sent)), "two owners spoke"

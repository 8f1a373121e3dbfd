import json
import signal

import pytest
from typer.testing import CliRunner

from controller.config import load_config
from controller.daemon.service import Daemon
from controller.daemon.solvers import dask as dask_solvers
from controller.daemon.solvers.scheduler import dask_client
from controller.model.errors import ServiceError
from simulators.cli import app
from simulators.experiments.parallel import run_all
from tests.daemon.dask_processes import Dask, never_ends
from tests.daemon.support import AT_ONCE, InlineSolvers, plug_in, problems
from tests.support import PATIENCE_S, Probe, write_config


class CountingSolvers(InlineSolvers):
    solves = 0

    def submit(self, request, answer):
        self.solves += 1
        super().submit(request, answer)


def test_losing_a_worker_or_the_scheduler_stops_no_planning(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(dask_solvers, "RETRY_S", 0.2)
    local = CountingSolvers()
    with Dask(tmp_path) as dask, Probe(mosquitto.port) as probe:
        top = f"{AT_ONCE}\n[cluster]\nscheduler = '{dask.address}'"
        site = write_config(tmp_path, mosquitto, "metered = false\nreaction_s = 0.2", top=top)
        scheduler = dask.start_scheduler()

        def status_says(words):
            def says(status):
                problem = problems(status).get("scheduler")
                return problem is None if words is None else words in (problem or "")

            probe.wait("status", says)

        def is_planned_here(car, meanwhile=lambda: None):
            before = local.solves
            plug_in(probe, car)
            probe.wait(f"ev/{car}/setpoint")
            meanwhile()
            probe.wait(f"ev/{car}/plan")
            return local.solves > before

        with Daemon(load_config(site), solvers=local).running() as daemon:
            assert daemon.connection.connected.wait(PATIENCE_S)
            status_says("has no workers")
            assert is_planned_here("a")

            worker = dask.start_worker()
            status_says(None)
            assert not is_planned_here("b")

            worker.send_signal(signal.SIGSTOP)
            assert is_planned_here("c", meanwhile=worker.kill)
            status_says("planning on this machine")

            worker = dask.start_worker()
            status_says(None)
            worker.send_signal(signal.SIGSTOP)
            assert is_planned_here("d", meanwhile=scheduler.kill)
            status_says("planning on this machine")
            assert not any("planner" in problems(status) for status in probe.heard("status"))


def test_a_replay_and_a_study_give_the_same_on_dask(tmp_path):
    (tmp_path / "records.csv").write_text(
        "charger,arrival,departure,energy_kwh\nbay-1,2026-01-05 22:00,2026-01-05 23:30,5\n"
    )
    night = "--from 2026-01-05 --days 1 --max-kw 7 --json"

    def simulate(*arguments):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return json.loads(done.stdout)

    with Dask(tmp_path) as dask:
        site = write_config(tmp_path, "", top=f"[cluster]\nscheduler = '{dask.address}'")
        replay = ["replay", site, "--sessions", tmp_path / "records.csv", *night.split()]
        study = ["study", "--cars", 2, "--seeds", 1, "--json", "--scheduler", dask.address]
        scheduler = dask.start_scheduler()
        for command in (replay, study):
            with pytest.raises(ServiceError, match="has no workers"):
                simulate(*command)
        dask.start_worker()
        with dask_client(dask.address) as client:
            client.wait_for_workers(1, timeout=PATIENCE_S)
        for command, key in ((replay, "policies"), (study, "cost_saving_percent")):
            here, there = simulate(*command, "--processes", 1)[key], simulate(*command)[key]
            assert here.keys() == there.keys()
            for name, value in here.items():
                pair = [
                    each["cost"] if command is replay else each for each in (value, there[name])
                ]
                assert pair[0] == pytest.approx(pair[1])

        with pytest.raises(ServiceError, match="gave up"):
            run_all(never_ends, [0], [1], None, lambda _: scheduler.kill(), dask.address)

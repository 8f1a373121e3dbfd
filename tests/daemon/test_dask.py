import signal

from controller.config import load_config
from controller.daemon import dask_solvers
from controller.daemon.service import Daemon
from tests.daemon.dask_processes import Dask
from tests.daemon.support import AT_ONCE, InlineSolvers, plug_in, problems
from tests.support import PATIENCE_S, Probe, wait_for, write_config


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
            wait_for(lambda: scheduler.poll() is not None)

import multiprocessing
import operator
import os
import queue
import signal
import time
from concurrent.futures import Future
from functools import partial
from types import SimpleNamespace

import pytest

from controller.daemon.solvers import local as solvers
from controller.planning.live import PlanFailed
from tests.support import PATIENCE_S, wait_for


@pytest.fixture
def ask(monkeypatch):
    """The pool's own logic, with workers that import no planner and so start quickly."""
    monkeypatch.setattr(solvers, "solve", operator.call)
    monkeypatch.setattr(solvers, "_prepare_worker", None)
    pool, answers = solvers.LocalSolvers(1), queue.SimpleQueue()
    pool.start()

    def ask(action, *arguments, timeout_s=PATIENCE_S, wait=True):
        request = partial(action, *arguments)
        request.number, request.options = 1, SimpleNamespace(solve_timeout_s=timeout_s)
        pool.submit(request, answers.put)
        return answers.get(timeout=PATIENCE_S) if wait else answers

    yield ask
    pool.stop()


def is_gone(pid):
    return pid not in [child.pid for child in multiprocessing.active_children()]


def test_a_worker_that_hangs_is_replaced(ask):
    first = ask(os.getpid)
    assert ask(time.sleep, 600, timeout_s=0.2) == PlanFailed(1, "the solver took over 0.2 s")
    assert ask(os.getpid) != first
    wait_for(lambda: is_gone(first))


def test_a_worker_that_dies_in_a_solve_is_replaced(ask):
    assert isinstance(ask(os._exit, 9), PlanFailed)
    assert ask(abs, -2) == 2


def test_an_error_in_the_planner_is_an_answer(ask):
    assert ask(divmod, 1, 0).cause.startswith("ZeroDivisionError")


def test_a_worker_that_dies_while_idle_is_replaced(ask):
    os.kill(ask(os.getpid), signal.SIGKILL)
    answers = [ask(abs, -2), ask(abs, -3)]
    assert answers[0] == 2 or isinstance(answers[0], PlanFailed)
    assert answers[1] == 3


def test_a_worker_that_freezes_while_idle_is_replaced(ask, monkeypatch):
    first = ask(os.getpid)
    os.kill(first, signal.SIGSTOP)
    answers = ask(len, bytes(1_000_000), wait=False)
    monkeypatch.setattr(solvers, "START_S", -PATIENCE_S)
    assert ask(abs, -2) == PlanFailed(1, "the solver processes stopped answering")
    assert answers.get(timeout=PATIENCE_S) == 2
    wait_for(lambda: is_gone(first))


def test_a_request_that_a_breaking_pool_never_begins_is_answered(ask, monkeypatch):
    worker = ask(os.getpid)
    monkeypatch.setattr(solvers.ProcessPool, "schedule", lambda *_, **__: Future())
    answers = ask(abs, -2, wait=False)
    os.kill(worker, signal.SIGKILL)
    assert isinstance(answers.get(timeout=PATIENCE_S), PlanFailed)

"""Worker processes for the planner. One that hangs or dies is replaced."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from importlib import import_module
from typing import Protocol

from pebble import ProcessPool

from controller.planning.live import PlanFailed, PlanReply, PlanRequest, solve

Answer = Callable[[PlanReply | PlanFailed], None]


class Solvers(Protocol):
    def start(self) -> None: ...

    def submit(self, request: PlanRequest, answer: Answer) -> None:
        """Returns at once. `answer` is called later, on any thread."""
        ...

    def stop(self) -> None: ...


class LocalSolvers:
    def __init__(self, transformers: int) -> None:
        # One core is left for the control loop.
        self._workers = max(1, min(transformers, (os.cpu_count() or 2) - 1))

    def start(self) -> None:
        self._pool = ProcessPool(
            self._workers,
            initializer=_prepare_worker,
            context=multiprocessing.get_context("spawn"),
        )
        # The pool starts on first use, which should not be the first car's arrival.
        self._pool.schedule(os.getpid)

    def submit(self, request: PlanRequest, answer: Answer) -> None:
        timeout_s = request.options.solve_timeout_s

        def finished(future: Future[PlanReply]) -> None:
            try:
                answer(future.result())
            except CancelledError:
                pass
            except TimeoutError:
                answer(PlanFailed(request.number, f"the solver took over {timeout_s:g} s"))
            except Exception as error:
                answer(PlanFailed(request.number, f"{type(error).__name__}: {error}"))

        try:
            self._pool.schedule(solve, [request], timeout=timeout_s).add_done_callback(finished)
        except RuntimeError as error:
            # A worker that is killed while it holds the pool's lock breaks the whole pool.
            answer(PlanFailed(request.number, f"the solver pool broke: {error}"))
            broken = self._pool
            threading.Thread(target=_shut_down, args=[broken], daemon=True).start()
            self.start()

    def stop(self) -> None:
        _shut_down(self._pool)


def _shut_down(pool: ProcessPool) -> None:
    pool.stop()
    pool.join()


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)
    import_module("controller.planning.stages")


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(0)

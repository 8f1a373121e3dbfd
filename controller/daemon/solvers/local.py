"""Worker processes for the planner. One that hangs or dies is replaced."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from importlib import import_module
from typing import Protocol

from pebble import ProcessPool

from controller.daemon.process import signals_blocked
from controller.planning.live import PlanFailed, PlanReply, PlanRequest, solve

Answer = Callable[[PlanReply | PlanFailed], None]

START_S = 15.0
"""How long a new worker may take for its imports."""
_WATCH_S = 1.0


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
        self._unanswered: dict[Future[PlanReply], tuple[PlanRequest, Answer]] = {}
        self._progress_s = time.monotonic()
        self._stopped = threading.Event()

    def start(self) -> None:
        self._start_pool()
        with signals_blocked():
            threading.Thread(target=self._watch_pool, name="solver-watch", daemon=True).start()

    def _start_pool(self) -> None:
        with signals_blocked():
            self._pool = ProcessPool(
                self._workers,
                initializer=_prepare_worker,
                context=multiprocessing.get_context("spawn"),
            )
            # The pool starts on first use, which should not be the first car's arrival.
            self._pool.schedule(os.getpid)

    def submit(self, request: PlanRequest, answer: Answer) -> None:
        timeout_s = request.options.solve_timeout_s
        # The pool times only what a worker has begun, so it misses one that froze while idle.
        # And a worker that dies while idle breaks the whole pool.
        stuck = self._unanswered and time.monotonic() - self._progress_s > timeout_s + START_S
        if stuck or not self._pool.active:
            self._replace_pool()
        if not self._unanswered:
            self._progress_s = time.monotonic()
        try:
            future = self._pool.schedule(solve, [request], timeout=timeout_s)
        except (RuntimeError, OSError) as error:
            answer(failure(request, error))
            return
        self._unanswered[future] = (request, answer)
        future.add_done_callback(self._finished)

    def stop(self) -> None:
        self._stopped.set()
        self._unanswered.clear()
        _shut_down(self._pool)

    def _finished(self, future: Future[PlanReply]) -> None:
        self._progress_s = time.monotonic()
        if waiting := self._unanswered.pop(future, None):
            request, answer = waiting
            try:
                answer(future.result())
            except Exception as error:
                answer(failure(request, error))

    def _watch_pool(self) -> None:
        """A pool that breaks never answers a request that it has only just been given."""
        while not self._stopped.wait(_WATCH_S):
            if self._unanswered and not self._pool.active:
                self._fail_unanswered()

    def _fail_unanswered(self) -> None:
        for future in list(self._unanswered):
            if waiting := self._unanswered.pop(future, None):
                request, answer = waiting
                answer(PlanFailed(request.number, "the solver processes stopped answering"))

    def _replace_pool(self) -> None:
        self._fail_unanswered()
        threading.Thread(target=_shut_down, args=[self._pool], daemon=True).start()
        self._start_pool()


def failure(request: PlanRequest, error: BaseException) -> PlanFailed:
    if isinstance(error, TimeoutError):
        timeout_s = request.options.solve_timeout_s
        return PlanFailed(request.number, f"the solver took over {timeout_s:g} s")
    return PlanFailed(request.number, f"{type(error).__name__}: {error}")


def _shut_down(pool: ProcessPool) -> None:
    pool.stop()
    pool.join()


def follow_parent() -> None:
    """Makes a worker process ignore Ctrl-C, and exit when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _prepare_worker() -> None:
    follow_parent()
    if hasattr(os, "nice"):
        os.nice(5)
    import_module("controller.planning.program.stages")


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)

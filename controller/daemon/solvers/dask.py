"""Solving on a Dask cluster, and on this machine whenever that fails."""

import os
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from controller.daemon.solvers.local import Answer, Solvers, failure
from controller.daemon.solvers.scheduler import ANSWER_S, dask_client, require_dask, require_workers
from controller.model.errors import ServiceError
from controller.planning.live import PlanReply, PlanRequest, solve

RETRY_S = 10.0
_CHECK_S = 1.0


@dataclass(eq=False)
class _Job:
    request: PlanRequest
    answer: Answer
    deadline_s: float
    future: Any = None


class DaskSolvers:
    """One thread makes every call to Dask, since any of them may block."""

    def __init__(self, address: str, local: Solvers, report: Callable[[str | None], None]) -> None:
        require_dask()
        self._address = address
        self._local = local
        self._report = report
        self._lock = threading.Lock()
        self._is_usable = False
        self._jobs: set[_Job] = set()
        self._wakeups: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="dask", daemon=True)

    def start(self) -> None:
        self._local.start()
        self._thread.start()

    def submit(self, request: PlanRequest, answer: Answer) -> None:
        with self._lock:
            if self._is_usable:
                deadline_s = time.monotonic() + request.options.solve_timeout_s
                self._jobs.add(_Job(request, answer, deadline_s))
                self._wakeups.put(None)
            else:
                self._local.submit(request, answer)

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._jobs.clear()
        self._wakeups.put(None)
        self._thread.join(ANSWER_S)
        self._local.stop()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with dask_client(self._address) as client:
                    try:
                        self._serve(client)
                    finally:
                        self._solve_rest_locally()
            except Exception as error:
                cause = error if isinstance(error, ServiceError) else f"Dask failed ({error!r})"
                self._report(f"{cause}; planning on this machine")
            self._stopping.wait(RETRY_S)

    def _serve(self, client: Any) -> None:
        checked_s = -_CHECK_S
        while not self._stopping.is_set():
            if time.monotonic() - checked_s >= _CHECK_S:
                require_workers(client, self._address)
                checked_s, self._is_usable = time.monotonic(), True
                self._report(None)
            for job in list(self._jobs):
                self._advance(client, job)
            with suppress(queue.Empty):
                self._wakeups.get(timeout=_CHECK_S)

    def _advance(self, client: Any, job: _Job) -> None:
        if job.future is None:
            job.future = client.submit(_solve_or_exit, job.request, pure=False)
            job.future.add_done_callback(lambda _: self._wakeups.put(None))
        elif job.future.done():
            job.answer(client.sync(client.gather, job.future, callback_timeout=ANSWER_S))
            self._jobs.discard(job)
        elif time.monotonic() > job.deadline_s:
            self._jobs.discard(job)
            job.answer(failure(job.request, TimeoutError()))
            raise ServiceError("the Dask workers do not answer in time")

    def _solve_rest_locally(self) -> None:
        with self._lock:
            self._is_usable = False
            while self._jobs:
                job = self._jobs.pop()
                self._local.submit(job.request, job.answer)


def _solve_or_exit(request: PlanRequest) -> PlanReply:
    """Dask cannot interrupt a task, but its nanny replaces a worker that exits."""
    watchdog = threading.Timer(request.options.solve_timeout_s + 2 * ANSWER_S, os._exit, [1])
    watchdog.daemon = True
    watchdog.start()
    try:
        return solve(request)
    finally:
        watchdog.cancel()

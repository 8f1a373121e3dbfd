"""Independent runs on all cores or a Dask cluster, with one figure of progress for them all."""

import multiprocessing
import os
from collections.abc import Callable, Mapping, MutableSequence, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import TypeVar

from pebble import ProcessExpired, ProcessPool

from controller.daemon.solvers.local import follow_parent
from controller.daemon.solvers.scheduler import dask_executor
from controller.model.errors import ServiceError

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[float], None]
"""Takes the share that is done."""

_shares_in_worker: MutableSequence[float] = []


def run_all(
    work: Callable[[Task, Progress], Result],
    tasks: Sequence[Task],
    efforts: Sequence[float],
    processes: int | None,
    progress: Progress,
    scheduler: str | None = None,
) -> list[Result]:
    """Results in the order of `tasks`. The greatest efforts start first, so all end together.

    Naming a number of `processes` keeps the work on this machine, whatever the `scheduler`.
    """
    order = sorted(range(len(tasks)), key=lambda index: -efforts[index])
    context = multiprocessing.get_context("spawn")
    shares: MutableSequence[float] = context.RawArray("d", len(tasks))

    def tell() -> None:
        done = sum(share * effort for share, effort in zip(shares, efforts, strict=True))
        progress(done / sum(efforts))

    if scheduler is not None and processes is None:
        with dask_executor(scheduler) as executor:
            remote = {n: executor.submit(partial(work, tasks[n], _ignore)) for n in order}
            return _gather(remote, shares, tell)

    processes = min(processes or _cores(), len(tasks))
    if processes <= 1:
        results = {n: _run(work, tasks[n], shares, n, tell) for n in order}
        return [results[n] for n in range(len(tasks))]

    pool = ProcessPool(processes, initializer=_prepare, initargs=[shares], context=context)
    try:
        futures = {n: pool.schedule(partial(_run_in_worker, work, tasks[n], n)) for n in order}
        return _gather(futures, shares, tell)
    except ProcessExpired as error:
        raise ServiceError(
            f"a worker process died ({error}); if memory ran out, try --processes 1"
        ) from None
    finally:
        pool.stop()
        pool.join()


def _gather(
    futures: Mapping[int, Future[Result]], shares: MutableSequence[float], tell: Callable[[], None]
) -> list[Result]:
    unfinished = {future: index for index, future in futures.items()}
    while unfinished:
        for future in wait(unfinished, 0.5, FIRST_COMPLETED).done:
            future.result()
            shares[unfinished.pop(future)] = 1.0
        tell()
    return [futures[index].result() for index in sorted(futures)]


def _ignore(share: float) -> None:
    """Progress within a task does not travel between machines."""


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _prepare(shares: MutableSequence[float]) -> None:
    global _shares_in_worker
    _shares_in_worker = shares
    follow_parent()


def _run_in_worker(work: Callable[[Task, Progress], Result], task: Task, index: int) -> Result:
    return _run(work, task, _shares_in_worker, index, lambda: None)


def _run(
    work: Callable[[Task, Progress], Result],
    task: Task,
    shares: MutableSequence[float],
    index: int,
    tell: Callable[[], None],
) -> Result:
    def progress(share: float) -> None:
        shares[index] = min(share, 1.0)
        tell()

    result = work(task, progress)
    progress(1.0)
    return result

"""Independent runs on all cores, with one figure of progress for them all."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, MutableSequence, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from functools import partial
from typing import TypeVar

from pebble import ProcessExpired, ProcessPool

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
) -> list[Result]:
    """Results in the order of `tasks`. The greatest efforts start first, so all end together."""
    order = sorted(range(len(tasks)), key=lambda index: -efforts[index])
    processes = min(processes or _cores(), len(tasks))
    context = multiprocessing.get_context("spawn")
    shares: MutableSequence[float] = context.RawArray("d", len(tasks))

    def tell() -> None:
        done = sum(share * effort for share, effort in zip(shares, efforts, strict=True))
        progress(done / sum(efforts))

    if processes <= 1:
        results = {n: _run(work, tasks[n], shares, n, tell) for n in order}
        return [results[n] for n in range(len(tasks))]

    pool = ProcessPool(processes, initializer=_prepare, initargs=[shares], context=context)
    try:
        futures = {n: pool.schedule(partial(_run_in_worker, work, tasks[n], n)) for n in order}
        unfinished = set(futures.values())
        while unfinished:
            finished, unfinished = wait(unfinished, 0.5, FIRST_EXCEPTION)  # type: ignore[assignment]
            for future in finished:
                future.result()
            tell()
        return [futures[n].result() for n in range(len(tasks))]
    except ProcessExpired as error:
        raise ServiceError(
            f"a worker process died ({error}); if memory ran out, try --processes 1"
        ) from None
    finally:
        pool.stop()
        pool.join()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _prepare(shares: MutableSequence[float]) -> None:
    global _shares_in_worker
    _shares_in_worker = shares
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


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

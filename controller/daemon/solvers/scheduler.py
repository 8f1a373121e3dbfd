"""Dask distributed, for solves, studies and replays."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from controller.model.errors import ServiceError

ANSWER_S = 5.0


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise ServiceError("a scheduler needs Dask: pip install distributed")


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    require_dask()
    from distributed import Client

    # Dask would log tracebacks for a lost scheduler, which we report in one line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=ANSWER_S, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:
        raise ServiceError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=ANSWER_S)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    with dask_client(address) as client:
        from distributed import KilledWorker

        require_workers(client, address)
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker, OSError) as error:
            raise ServiceError(f"the Dask cluster at {address} gave up: {error!r}") from None


def require_workers(client: Any, address: str) -> None:
    try:
        workers = client.nthreads(callback_timeout=ANSWER_S)
    except Exception:
        # A closed client fails in many ways.
        raise ServiceError(f"lost the Dask scheduler at {address}") from None
    if not workers:
        raise ServiceError(f"the Dask scheduler at {address} has no workers")

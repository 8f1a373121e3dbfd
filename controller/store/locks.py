"""Keeping a second daemon off the same transformers. A dead daemon holds no lock."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from sqlalchemy import func, select, text

from controller.model.errors import ServiceError
from controller.store.database import Database


def already_controlled(transformer_id: str) -> ServiceError:
    return ServiceError(
        f"another daemon is already running for transformer {transformer_id!r}; stop it first"
    )


@contextmanager
def locked(
    database: Database, transformer_ids: Sequence[str], *, shared: bool = False
) -> Iterator[None]:
    """Daemons that share their transformers keep out only those that do not."""
    file = database.config.file
    with ExitStack() as held:
        with database.failures_explained():
            if database.config.is_postgres:
                _lock_in_postgres(database, transformer_ids, shared, held)
            elif file is not None:
                _lock_files(file, transformer_ids, held)
        yield


def _digest(transformer_id: str) -> bytes:
    return hashlib.sha256(transformer_id.encode()).digest()[:8]


def _lock_in_postgres(
    database: Database, transformer_ids: Sequence[str], shared: bool, held: ExitStack
) -> None:
    connection = held.enter_context(database.engine.connect())
    # Only the end of the session frees its locks, so it must not go back to the pool.
    held.callback(connection.invalidate)
    # After a power cut here, the server must notice soon that the session is gone.
    for setting in ("idle = 5", "interval = 1", "count = 5"):
        connection.execute(text(f"SET tcp_keepalives_{setting}"))
    try_lock = func.pg_try_advisory_lock_shared if shared else func.pg_try_advisory_lock
    for name in transformer_ids:
        key = int.from_bytes(_digest(name), signed=True)
        if not connection.scalar(select(try_lock(key))):
            raise already_controlled(name)
    connection.commit()


def _lock_files(file: Path, transformer_ids: Sequence[str], held: ExitStack) -> None:
    if not file.parent.is_dir():
        raise ServiceError(f"store.url: the folder {file.parent} does not exist; create it")
    # It holds drivers' tags and the secret behind their links.
    if not file.exists():
        file.touch(0o600)
    folder = Path(f"{file.resolve()}-locks")
    folder.mkdir(exist_ok=True)
    for name in transformer_ids:
        try:
            held.enter_context(
                FileLock(folder / _digest(name).hex(), timeout=0, thread_local=False)
            )
        except Timeout:
            raise already_controlled(name) from None

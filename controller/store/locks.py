"""Locks that keep a second daemon off the same transformers. A dead daemon holds no lock."""

import hashlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import structlog
from filelock import FileLock, Timeout
from sqlalchemy import ColumnElement, Connection, func, select, text

from controller.model.errors import ServiceError
from controller.store import schema
from controller.store.database import Database
from controller.store.tables import postgres_sessions

log = structlog.get_logger()

PATIENCE_S = 15.0
"""How long another process may hold a lost lock. A daemon that hears ours exits sooner."""
_CHECK_S = 0.5
_LAST_ANSWER_S = 5.0


class AlreadyControlled(ServiceError):
    pass


def already_controlled(transformer_id: str) -> AlreadyControlled:
    return AlreadyControlled(
        f"another daemon is already running for transformer {transformer_id!r}; stop it first"
    )


@contextmanager
def locked(
    database: Database, transformer_ids: Sequence[str], *, shared: bool = False
) -> Iterator["AdvisoryLocks | None"]:
    """Daemons that share their transformers keep out only those that do not.

    Yields the locks if they are PostgreSQL's, since those can be lost while the process lives.
    """
    file, locks = database.config.file, None
    with ExitStack() as held:
        with database.failures_explained():
            if database.config.is_postgres:
                locks = AdvisoryLocks(database, transformer_ids, shared)
                held.callback(locks.release)
                if refused := locks.acquire():
                    raise already_controlled(refused[0])
            elif file is not None:
                _lock_files(file, transformer_ids, held)
        yield locks


def upgrade_unless_in_use(database: Database, transformer_ids: Sequence[str]) -> None:
    """For commands that write. A daemon that runs on an older format must not have it changed."""
    if schema.stored_format(database) == schema.FORMATS[-1]:
        return
    try:
        with locked(database, transformer_ids):
            schema.upgrade(database)
    except AlreadyControlled:
        raise ServiceError(
            f"a daemon of an older release runs on the store {database.name}; restart it first"
        ) from None


class AdvisoryLocks:
    """They end with their session, as when the database restarts or the network drops it."""

    def __init__(self, database: Database, transformer_ids: Sequence[str], shared: bool) -> None:
        self._database = database
        self._names = list(transformer_ids)
        self._shared = shared
        self._connection: Connection | None = None
        self._held: tuple[int | None, frozenset[str]] = (None, frozenset())
        """The session's process id, and the transformers that it has locked."""
        self._lost: frozenset[str] = frozenset()

    def acquire(self) -> list[str]:
        """Takes the locks that are missing, and returns those that another process holds."""
        connection = self._connection or self._connect()
        _, held = self._held
        # This also tells whether the session is still alive.
        pid = connection.scalar(select(func.pg_backend_pid()))
        try_lock = func.pg_try_advisory_lock_shared if self._shared else func.pg_try_advisory_lock
        for name in self._names:
            key = int.from_bytes(_digest(name), signed=True)
            if name not in held and connection.scalar(select(try_lock(key))):
                held |= {name}
        self._held = (pid, held)
        return [name for name in self._names if name not in held]

    def release(self) -> None:
        connection, self._connection = self._connection, None
        self._held = (self._held[0], frozenset())
        if connection is not None:
            # Only the end of the session frees its locks, so it must not go back to the pool.
            connection.invalidate()
            connection.close()

    def fence(self, transaction: Connection, transformer_ids: list[str]) -> list[str]:
        """The transformers that may be written. Raises while a lock is still to be taken again."""
        pid, held = self._held
        wanted = [name for name in transformer_ids if name not in self._lost]
        alive = transaction.scalar(select(postgres_sessions.c.pid).where(*self._session(pid)))
        if alive is None or not held.issuperset(wanted):
            raise ServiceError(f"the lock on the store {self._database.name} is being taken again")
        return wanted

    @contextmanager
    def kept(self, when_lost: Callable[[list[str]], None]) -> Iterator[None]:
        """Takes them again whenever needed. `when_lost` gets those that another daemon keeps."""
        stop = threading.Event()
        thread = threading.Thread(
            target=self._keep, args=[stop, when_lost], name="locks", daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(_LAST_ANSWER_S)
            if thread.is_alive():
                # The database hangs and the thread still uses the session, which ends with us.
                self._connection = None

    def _keep(self, stop: threading.Event, when_lost: Callable[[list[str]], None]) -> None:
        is_complete, refused_since_s = True, math.inf
        while not stop.wait(_CHECK_S):
            was_complete, is_complete = is_complete, False
            try:
                with self._database.failures_explained():
                    refused = self.acquire()
            except ServiceError as error:
                with suppress(ServiceError), self._database.failures_explained():
                    self.release()
                if was_complete:
                    log.warning("lost the lock on the store; taking it again", cause=str(error))
                continue
            if not refused:
                is_complete, refused_since_s = True, math.inf
                if not was_complete:
                    log.info("the lock on the store is held again")
                continue
            refused_since_s = min(refused_since_s, time.monotonic())
            if time.monotonic() - refused_since_s >= PATIENCE_S:
                # In this order, so that nothing is acknowledged as stored when it was dropped.
                when_lost(refused)
                self._lost = frozenset(refused)
                return

    def _connect(self) -> Connection:
        connection = self._connection = self._database.engine.connect()
        connection.execution_options(isolation_level="AUTOCOMMIT")
        # After a power cut here, the server must notice soon that the session is gone.
        for setting in ("idle = 5", "interval = 1", "count = 5"):
            connection.execute(text(f"SET tcp_keepalives_{setting}"))
        # The server may not have noticed yet that our last session is broken.
        if self._held[0] is not None:
            pid = postgres_sessions.c.pid
            stale = *self._session(self._held[0]), pid != func.pg_backend_pid()
            connection.execute(select(func.pg_terminate_backend(pid)).where(*stale))
        return connection

    def _session(self, pid: int | None) -> tuple[ColumnElement[bool], ...]:
        sessions = postgres_sessions.c
        return sessions.pid == pid, sessions.application_name == self._database.client


def _digest(transformer_id: str) -> bytes:
    return hashlib.sha256(transformer_id.encode()).digest()[:8]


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

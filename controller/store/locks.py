"""Keeping a second daemon off the same transformers. A dead daemon holds no lock."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from controller.model.errors import ServiceError
from controller.store.database import Database


def already_controlled(transformer_id: str) -> ServiceError:
    return ServiceError(
        f"another daemon is already running for transformer {transformer_id!r}; stop it first"
    )


@contextmanager
def exclusive(database: Database, transformer_ids: Sequence[str]) -> Iterator[None]:
    file = database.config.file
    with ExitStack() as held:
        if file is not None:
            with database.failures_explained():
                _lock_files(file, transformer_ids, held)
        yield


def _lock_files(file: Path, transformer_ids: Sequence[str], held: ExitStack) -> None:
    if not file.parent.is_dir():
        raise ServiceError(f"store.url: the folder {file.parent} does not exist; create it")
    # It holds drivers' tags and the secret behind their links.
    if not file.exists():
        file.touch(0o600)
    folder = Path(f"{file.resolve()}-locks")
    folder.mkdir(exist_ok=True)
    for name in transformer_ids:
        digest = hashlib.sha256(name.encode()).hexdigest()[:16]
        try:
            held.enter_context(FileLock(folder / digest, timeout=0, thread_local=False))
        except Timeout:
            raise already_controlled(name) from None

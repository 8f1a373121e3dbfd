"""What has been sent, kept in the store so that a restart or a takeover does not repeat it."""

import math
import time
from dataclasses import dataclass

import structlog
from pydantic import TypeAdapter

from controller.adapter import Archive
from controller.model.errors import ServiceError

log = structlog.get_logger()

_RETRY_S = 30.0


@dataclass(frozen=True, slots=True)
class Sent:
    """Its fields are a stored format."""

    kind: str
    charger_id: str | None = None
    circuit_id: str | None = None
    session: str | None = None
    began_s: float = 0.0


_STORED = TypeAdapter(list[Sent])


class SentRecord:
    """Any thread may add and remove. A store that fails costs a repeated message at most."""

    def __init__(self, archive: Archive, key: str) -> None:
        self._archive, self._key = archive, key
        self._retry_s = -math.inf
        try:
            stored = _STORED.validate_json(archive.value(key) or "[]")
        except (ServiceError, ValueError) as error:
            log.warning("the record of sent alerts cannot be read", cause=str(error)[:200])
            stored = []
        self._entries, self._saved = set(stored), set(stored)

    def entries(self) -> set[Sent]:
        return self._entries.copy()

    def add(self, entry: Sent) -> None:
        self._entries.add(entry)

    def remove(self, entries: set[Sent]) -> None:
        self._entries.difference_update(entries)

    def save(self) -> None:
        entries = self.entries()
        if entries == self._saved or time.monotonic() < self._retry_s:
            return
        try:
            text = _STORED.dump_json(list(entries)).decode() if entries else None
            self._archive.set_value(self._key, text)
        except ServiceError:
            self._retry_s = time.monotonic() + _RETRY_S
        else:
            self._saved = entries

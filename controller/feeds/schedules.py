"""When a source is worth reading again."""

import random
import time
from pathlib import Path
from typing import Protocol

from controller.inputs.documents import files_in
from controller.model.errors import InputError
from controller.model.time import DAY_S, HOUR_S

_FIRST_RETRY_S = 30.0


class ReadingSchedule(Protocol):
    def is_due(self, steady_s: float) -> bool: ...

    def succeeded(self, steady_s: float) -> None: ...

    def failed(self, steady_s: float, retry_after_s: float) -> None: ...


class Polling:
    """At a fixed interval. After failures, with exponential backoff and obeying Retry-After."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._due_s = float("-inf")
        self._retry_s = 0.0

    def is_due(self, steady_s: float) -> bool:
        return steady_s >= self._due_s

    def succeeded(self, steady_s: float) -> None:
        self._retry_s = 0.0
        self._due_s = steady_s + self._interval_s

    def failed(self, steady_s: float, retry_after_s: float) -> None:
        longest_s = max(self._interval_s, min(HOUR_S, 8 * self._interval_s))
        self._retry_s = min(2 * self._retry_s, longest_s) or min(_FIRST_RETRY_S, self._interval_s)
        # Jitter keeps many sites from retrying at the same moment.
        wait_s = self._retry_s * random.uniform(0.8, 1.0)
        self._due_s = steady_s + max(wait_s, min(retry_after_s, DAY_S))


class Watching:
    """Due once changed files have stopped changing, so that none is read half written."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._seen: object = None
        self._read: object = None
        self._look_s = float("-inf")
        self._retry_s = float("inf")

    def is_due(self, steady_s: float) -> bool:
        if steady_s < self._look_s:
            return False
        began_s = time.thread_time()
        before, self._seen = self._seen, self._state()
        # A folder of thousands of files is looked at less often.
        self._look_s = steady_s + 100 * (time.thread_time() - began_s)
        return self._seen == before and (self._seen != self._read or steady_s >= self._retry_s)

    def succeeded(self, steady_s: float) -> None:
        self._read, self._retry_s = self._seen, float("inf")

    def failed(self, steady_s: float, retry_after_s: float) -> None:
        # A network drive can recover without any file changing.
        self._read, self._retry_s = self._seen, steady_s + 10 * _FIRST_RETRY_S

    def _state(self) -> object:
        try:
            stats = ((file, file.stat()) for file in files_in(self._path))
            return [(file, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for file, s in stats]
        except (OSError, InputError) as error:
            return str(error)

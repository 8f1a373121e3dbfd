"""The thread that keeps the daemon's drivers up to date, and does the store's slow chores."""

import math
import threading
import time

import structlog

from controller.adapter import Adapter, Hub
from controller.model.errors import ServiceError
from controller.model.time import HOUR_S
from controller.store.archive import Store

log = structlog.get_logger()

LOOK_EVERY_S = 1.0
_PATIENCE_AT_STOP_S = 3.0


class DriverWatcher(Adapter):
    def __init__(self, hub: Hub, store: Store) -> None:
        self._hub = hub
        self._store = store
        self._tidied_s = -math.inf
        self._is_failing = False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="drivers", daemon=True)

    def start(self) -> None:
        # Before any station can show a tag, and before any stay is stepped.
        self._store.drivers.refresh()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(_PATIENCE_AT_STOP_S)

    def _run(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._stopping.wait(LOOK_EVERY_S)
            try:
                self._store.drivers.refresh()
                self._store.audit.flush()
                self._store.drivers.flush()
                if not is_last and time.monotonic() - self._tidied_s >= HOUR_S:
                    self._tidied_s = time.monotonic()
                    self._tidy(self._hub.clock.now().utc_s)
                self._is_failing = False
            except ServiceError:
                pass  # The status shows a failing store, and the drivers last read still hold.
            except Exception:
                if not self._is_failing:
                    log.exception("the stored drivers could not be kept up to date")
                self._is_failing = True

    def _tidy(self, utc_s: float) -> None:
        self._store.audit.prune(utc_s)
        self._store.drivers.prune(utc_s)

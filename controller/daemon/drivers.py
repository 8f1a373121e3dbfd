"""The daemon's care of drivers' records: reading changes, logging requests and closing months."""

import math
import threading
import time

import structlog

from controller.adapter import Adapter, Hub, Outcome
from controller.daemon.loop.control_loop import ControlLoop
from controller.model.audit import Origin
from controller.model.errors import Refused, ServiceError
from controller.model.events import Requested
from controller.model.stored_keys import SIGNED_OUT
from controller.model.time import DAY_S, HOUR_S, to_datetime
from controller.statements.month import Month
from controller.statements.sums import closes_s
from controller.store.archive import Store
from controller.store.audit import AuditLog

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
        self._store.forget_expired(SIGNED_OUT, time.time())
        config = self._hub.config
        present = Month.of(utc_s, config.timezone)
        # Only on the day itself, so that a new or upgraded site can enter its drivers first.
        for month in (present + -back for back in range(1, 14)):
            if 0 <= utc_s - closes_s(month, config) < DAY_S:
                self._store.months.close(month, config, Origin(to_datetime(utc_s), "daemon"))


def recording(
    loop: ControlLoop, audit: AuditLog, origin: Origin, name: str, request: Requested, then: Outcome
) -> Outcome:
    """An outcome that also records a request from the broker, once it has been accepted."""

    def record(refusal: Refused | None) -> None:
        then(refusal)
        if refusal is not None:
            return
        # An event is accepted on the control thread, so its stay may be read here.
        aggregator = loop.aggregator(name)
        stay = aggregator.registry.find(request.charger_id, request.session) if aggregator else None
        stated = {key: getattr(request, key) for key in ("charge_now", "max_kw", "immediate_kwh")}
        stated["departure"] = request.departure_s and to_datetime(request.departure_s)
        stated |= request.demand.model_dump()
        entry = origin.did(
            "stay-changed",
            driver_id=stay.record.driver_id if stay else None,
            transformer_id=name,
            charger_id=request.charger_id,
            session=stay.record.session if stay else request.session,
            details={key: value for key, value in stated.items() if value is not None},
        )
        audit.note(entry)

    return record

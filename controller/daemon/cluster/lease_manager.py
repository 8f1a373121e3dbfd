"""The threads that renew, take and release a daemon's claims."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import structlog
from sqlalchemy import Connection as Transaction

from controller.control.aggregator import Aggregator
from controller.daemon.cluster.lease import CLAIM_S, Lease
from controller.daemon.cluster.member import Member
from controller.daemon.loop.control_loop import ControlLoop
from controller.daemon.startup.identity import site_digest
from controller.model.errors import ServiceError
from controller.mqtt.native.adapter import DurableHub, NativeAdapter, Refusals
from controller.mqtt.transport.connection import Connection
from controller.store.claims import Claims
from controller.store.database import Database
from controller.store.writer import Writer

log = structlog.get_logger()

_RENEW_S = CLAIM_S / 10
_BROKER_GRACE_S = 15.0
_PATIENCE_AT_STOP_S = 3.0
_CLOSED_AT_ONCE = 32


class LeaseManager:
    """Renewing has a thread to itself, so that a slow handover cannot cost the other claims."""

    def __init__(
        self,
        hub: DurableHub,
        member: Member,
        loop: ControlLoop,
        connection: Connection,
        refusals: Refusals,
        database: Database,
        writer: Writer,
        resume: Callable[[str, NativeAdapter], Aggregator],
        takeover_lock: threading.Lock,
    ) -> None:
        """A reload holds `takeover_lock`, so that no lease begins with the configuration before."""
        self._takeover_lock = takeover_lock
        self._hub, self._member, self._loop = hub, member, loop
        self._connection, self._refusals = connection, refusals
        self._writer, self._resume = writer, resume
        names = [each.id for each in hub.config.transformer]
        self._claims = Claims(database, site_digest(hub.config), names, CLAIM_S)
        self._leases: dict[str, Lease] = {}
        self._renewal: tuple[float, set[str], int] = (-math.inf, set(), 0)
        """When it was asked for, the claims that it confirmed, and how many we should hold."""
        self._renewing_since_s = math.inf
        self._heard_broker_s = self._acted_s = -math.inf
        self._renewed, self._stopping = threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=self._keep_renewing, name="claims", daemon=True),
            threading.Thread(target=self._keep_balancing, name="lease_manager", daemon=True),
        ]
        writer.fence = self._fence

    def start(self) -> None:
        self._claims.enrol()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Call once control has stopped. Others can then take over without waiting."""
        self._stopping.set()
        self._renewed.set()
        # Each may wait a few seconds for a broker that is away.
        with ThreadPoolExecutor(_CLOSED_AT_ONCE) as closing:
            list(closing.map(Lease.close, list(self._leases.values())))
        for thread in self._threads:
            thread.join(_PATIENCE_AT_STOP_S)
        is_reachable = not any(thread.is_alive() for thread in self._threads)
        if is_reachable and self._writer.flush(_PATIENCE_AT_STOP_S):
            with suppress(ServiceError):
                self._claims.leave()

    def _fence(self, transaction: Transaction, names: list[str]) -> set[str]:
        asked_s = time.monotonic()
        ours = self._claims.pin(transaction, names)
        for name in set(names) - ours:
            log.info("changes are left to the transformer's next owner", transformer=name)
            # At once, so that nothing is acknowledged as if it had been stored.
            if (lease := self._leases.get(name)) and lease.began_s < asked_s:
                lease.end()
        return ours

    def _keep_renewing(self) -> None:
        while True:
            # A daemon whose control hangs must lose its claims like one that has died.
            if self._hub.seconds_since_control() < CLAIM_S or self._loop.is_stopping:
                self._guarded(self._renew)
            if self._stopping.wait(_RENEW_S):
                return

    def _renew(self) -> None:
        asked_s = time.monotonic()
        if self._connection.connected.is_set():
            self._heard_broker_s = asked_s
        held, share = self._claims.renew(able=asked_s - self._heard_broker_s < _BROKER_GRACE_S)
        for name, lease in list(self._leases.items()):
            if name in held:
                lease.renewed(asked_s)
            elif lease.began_s < asked_s:
                lease.end()
        if time.monotonic() - self._renewal[0] > CLAIM_S / 2:
            self._renewing_since_s = time.monotonic()
        self._renewal = (asked_s, held, share)
        self._hub.report_problem("cluster", None)
        self._renewed.set()

    def _keep_balancing(self) -> None:
        while not self._stopping.is_set():
            self._renewed.wait(CLAIM_S / 5)
            self._renewed.clear()
            if not self._loop.is_stopping:
                self._guarded(self._balance)

    def _balance(self) -> None:
        asked_s, held, share = self._renewal
        is_current = asked_s > self._acted_s and time.monotonic() - asked_s < CLAIM_S / 2
        if is_current and self._writer.trouble is None:
            for lease in [each for each in self._leases.values() if each.holds()][share:]:
                lease.end()
        for lease in [each for each in self._leases.values() if not each.holds()]:
            self._end_lease(lease)
        if not is_current or (held == self._leases.keys() and len(held) >= share):
            return
        # What an earlier lease left to store must be stored or fenced off before the next begins.
        if not self._writer.flush(CLAIM_S / 5):
            return
        try:
            if idle := held - self._leases.keys():
                self._claims.release(idle)
            if share > len(self._leases):
                self._take(share - len(self._leases))
        finally:
            self._acted_s = time.monotonic()

    def _take(self, most: int) -> None:
        asked_s = time.monotonic()
        # After a database outage every claim has expired, so owners first get time to renew.
        also_expired = asked_s - self._renewing_since_s > CLAIM_S
        for name in self._claims.take(most, also_expired=also_expired):
            if name in self._leases or self._loop.is_stopping:
                continue
            renewed_s, held, _ = self._renewal
            claimed_s = max(asked_s, renewed_s) if name in held else asked_s
            with self._takeover_lock:
                self._begin_lease(name, claimed_s)

    def _begin_lease(self, name: str, claimed_s: float) -> None:
        site = self._hub.config.transformer_named(name)
        lease = Lease(self._hub, self._refusals, site, claimed_s)
        lease.start(partial(self._loop.call_soon, partial(self._member.connected, lease)))
        aggregator = self._resume(name, lease.native)
        self._leases[name] = lease
        # Setpoints received just after this process was suspended may have waited for long.
        awake_s = self._renewing_since_s + _RENEW_S
        self._loop.call_soon(partial(self._member.begin, lease, aggregator, awake_s))

    def _end_lease(self, lease: Lease) -> None:
        finished = threading.Event()
        self._loop.call_soon(partial(self._member.finish, lease, finished))
        while not finished.wait(_RENEW_S):
            if self._stopping.is_set():
                return
        del self._leases[lease.name]
        lease.close()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except ServiceError as error:
            self._hub.report_problem("cluster", f"no daemon could take over now: {error}")
        except Exception:
            log.exception("sharing the transformers failed")

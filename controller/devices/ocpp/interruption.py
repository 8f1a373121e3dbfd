"""Keeping a stay open on a station that ends its transaction at a limit of 0."""

import math
from typing import NamedTuple

from controller.devices.ocpp.plug import RESTARTS, Plug
from controller.devices.ocpp.station_clock import Moment
from controller.devices.ocpp.station_state import Transaction
from controller.devices.ocpp.transactions import Transactions
from controller.model.time import Now

_FINAL_REASONS = (
    *RESTARTS,
    *("DeAuthorized", "EmergencyStop", "GroundFault", "MasterPass"),
    *("OvercurrentFault", "UnlockCommand"),
)
_AFTER_PAUSE_S = 15.0
_STATUS_PATIENCE_S = 30.0
_START_FOLLOWS_WITHIN_S = 60.0
_LONGEST_UNSEEN_S = 900.0
"""After this, another car may be there, and must not charge on the first driver's tag."""


class Stop(NamedTuple):
    reason: str
    has_tag: bool = False

    @property
    def is_by_person(self) -> bool:
        """In 1.6 a missing reason means Local, so only a tag shows that a driver was there."""
        is_local = self.reason == "Local" and self.has_tag
        return is_local or self.reason in ("Remote", "EVDisconnected")


class Interruptions:
    def __init__(self, plug: Plug, transactions: Transactions) -> None:
        self._transactions = transactions
        self._plug = plug
        self._is_paused = False
        self._pause_changed_s = self._connected_s = self._offline_until_s = -math.inf
        self._is_watching = False
        """The car of an interrupted transaction has been seen on this connection."""

    def connected(self, now: Now) -> None:
        self._connected_s = self._offline_until_s = now.steady_s
        self._is_watching = False
        transaction = self._transactions.current
        if transaction is not None and _was_long_unseen(transaction, now):
            self._plug.presence = None

    def note_limit(self, now_s: float, *, is_paused: bool) -> None:
        if is_paused != self._is_paused:
            self._is_paused, self._pause_changed_s = is_paused, now_s

    def note_draw(self) -> None:
        """The car draws under an accepted limit, so no earlier limit of 0 can stop it."""
        if not self._is_paused:
            self._pause_changed_s = self._offline_until_s = -math.inf
            self._plug.forget_attempts()

    def is_interruption(self, stop: Stop, now_s: float) -> bool:
        """Whether a limit of 0 may have caused this stop."""
        if stop.reason in _FINAL_REASONS or self._plug.presence == "empty":
            return False
        has_just_changed = now_s - self._pause_changed_s <= _AFTER_PAUSE_S
        if stop.is_by_person:
            # Some stations give such a reason for every stop.
            return self._is_paused and has_just_changed
        # A limit falls to 0 by itself while the station is offline.
        is_queued = now_s - self._offline_until_s <= _AFTER_PAUSE_S
        return self._is_paused or has_just_changed or is_queued or self._plug.start_attempts > 0

    def is_continued_by(self, moment: Moment, driver: str | None, now: Now) -> bool:
        """Whether a start is that of the interrupted transaction's car."""
        transaction = self._transactions.current
        if transaction is None or transaction.interrupted_s is None:
            return False
        asked_s, is_same_driver = transaction.start_asked_s, driver == transaction.driver
        if asked_s is not None and abs(moment.at_s - asked_s) <= _START_FOLLOWS_WITHIN_S:
            return is_same_driver or driver is None
        return is_same_driver and moment.is_live and self.is_same_car(now) is not False

    def watch(self, now: Now) -> None:
        if (transaction := self._transactions.current) is not None and self.is_same_car(now):
            self._is_watching = True
            self._transactions.car_seen(transaction, now.utc_s)

    def may_resume(self, now: Now) -> bool:
        transaction = self._transactions.current
        if (
            transaction is None
            or transaction.car_seen_s is None
            or _was_long_unseen(transaction, now)
        ):
            return False
        return self.is_same_car(now) is not False and self._plug.may_attempt_start(now.steady_s)

    def end(self, now: Now, reason: str | None) -> None:
        """Ends the stay at the time when its car was last seen."""
        if (transaction := self._transactions.current) is not None:
            is_live = self._is_watching and transaction.car_seen_s is not None
            at_s = transaction.car_seen_s or transaction.interrupted_s or now.utc_s
            at_s = now.utc_s if is_live else at_s
            self._transactions.end(Moment(at_s, is_live, at_s), None, presumed=False)
            self._plug.stopped(reason)
            self._plug.forget_attempts()

    def is_same_car(self, now: Now) -> bool | None:
        """Whether the car of an interrupted transaction is still there; None if not yet known."""
        if (transaction := self._transactions.current) is None:
            return False
        presence, was_unseen = self._plug.presence, _was_long_unseen(transaction, now)
        if presence is not None:
            return presence == "finishing" or (presence == "occupied" and not was_unseen)
        if transaction.car_seen_s is not None and not was_unseen:
            return None
        stopped_ago_s = now.utc_s - (transaction.interrupted_s or 0.0)
        waited_s = min(now.steady_s - self._connected_s, stopped_ago_s)
        return None if waited_s < _STATUS_PATIENCE_S else False


def _was_long_unseen(transaction: Transaction, now: Now) -> bool:
    seen_s = transaction.car_seen_s or transaction.interrupted_s
    return seen_s is not None and now.utc_s - seen_s > _LONGEST_UNSEEN_S

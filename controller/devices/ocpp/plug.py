"""Whether a car is at a connector, and since when it has waited there for a start."""

import math
from typing import Literal

from controller.devices.ocpp.station_state import StationState

Presence = Literal["empty", "occupied", "finishing"]
"""With "finishing", which only 1.6 has, the car of the last transaction is still there."""

BY_REQUEST = "request"
"""In place of a station's reason: the operator or the driver ended the transaction."""
BY_OVERLOAD = "overload"
RESTARTS = ("HardReset", "SoftReset", "ImmediateReset", "PowerLoss", "Reboot")

_FIRST_RETRY_S = 10.0
_LONGEST_RETRY_S = 300.0


class Plug:
    """All times are steady."""

    def __init__(self, connector: int, state: StationState) -> None:
        self.presence: Presence | None = None
        self.waiting_since_s = math.inf
        self.start_attempts = 0
        """Remote starts since a transaction last ran."""
        self._connector = connector
        self._state = state
        self._next_attempt_s = -math.inf

    @property
    def has_car(self) -> bool:
        return self.presence in ("occupied", "finishing")

    @property
    def stop_reason(self) -> str | None:
        """Why this car's transaction ended. It then starts again only when someone asks."""
        return self._state.record.stop_reasons.get(self._connector)

    def take_presence(self, presence: Presence) -> None:
        self.presence = presence
        if presence == "empty":
            self.stopped(None)
            self.forget_attempts()

    def stopped(self, reason: str | None) -> None:
        if reason in (*RESTARTS, "EVDisconnected") or self.presence == "empty":
            reason = None
        if reason != self.stop_reason:
            reasons, self._state.has_changed = self._state.record.stop_reasons, True
            reasons.pop(self._connector, None)
            reasons.update({self._connector: reason} if reason else {})

    def review(self, now_s: float, *, is_waiting: bool) -> None:
        self.waiting_since_s = min(self.waiting_since_s, now_s) if is_waiting else math.inf

    def may_attempt_start(self, now_s: float) -> bool:
        return now_s >= self._next_attempt_s

    def attempted_start(self, now_s: float) -> None:
        wait_s = min(_FIRST_RETRY_S * 2 ** min(self.start_attempts, 10), _LONGEST_RETRY_S)
        self.start_attempts, self._next_attempt_s = self.start_attempts + 1, now_s + wait_s

    def forget_attempts(self) -> None:
        self.start_attempts, self._next_attempt_s = 0, -math.inf

"""How much of its offer a car really takes: it may taper, be weak, be full or be asleep."""

import math
from dataclasses import dataclass

from controller.model.wiring import ConnectionLimits

DRAWING_KW = 0.1
_PATIENCE_S = 60.0
_WAKING_OFFER_KW = 1.4
_TURNS_BETWEEN_WAKE_ATTEMPTS = 4


@dataclass(slots=True)
class AcceptanceEstimator:
    wake_timeout_s: float
    ceiling_kw: float = math.inf
    """The highest offer worth making. It lies a little above the draw, so that a rise shows."""
    observed_kw: float = math.inf
    share: float = 1.0
    """The part of an offer that arrives: a third for a one-phase car that reports no currents."""
    below_since_s: float | None = None
    asleep_since_s: float | None = None

    def observe(
        self,
        power_kw: float,
        offer_kw: float,
        connection: ConnectionLimits,
        phases_known: bool,
        now_s: float,
    ) -> None:
        """Takes a reading from a car that has had the time to follow its offer."""
        if power_kw > DRAWING_KW and self.asleep_since_s is not None:
            self._forget()
        if offer_kw == 0:
            self.below_since_s = None
            return
        margin_kw = max(connection.kw_per_a, 0.3, 0.05 * power_kw)
        if power_kw > self.observed_kw + margin_kw / 2:
            self._forget()
        if power_kw > offer_kw * self.share + margin_kw:
            self.share = 1.0
        if power_kw > DRAWING_KW and power_kw >= offer_kw * self.share - 1.5 * margin_kw:
            self.below_since_s = None
            return

        if self.below_since_s is None:
            self.below_since_s = now_s
        waited_s = now_s - self.below_since_s
        if power_kw <= DRAWING_KW:
            if waited_s >= self.wake_timeout_s and self.asleep_since_s is None:
                self.asleep_since_s = now_s
                self.ceiling_kw = self.observed_kw = connection.min_kw or _WAKING_OFFER_KW
        elif waited_s >= _PATIENCE_S:
            thirds = 3 * power_kw / offer_kw
            if not phases_known and self.share == 1 and abs(thirds - round(thirds)) < 0.12:
                self.share = max(round(thirds), 1) / 3
            else:
                self.observed_kw = power_kw
                self.ceiling_kw = connection.round_up(power_kw / self.share + margin_kw)

    def deserves_room(self, now_s: float) -> bool:
        """A sleeping car gets only spare room, except during a regular attempt to wake it."""
        if self.asleep_since_s is None:
            return True
        turn = int((now_s - self.asleep_since_s) // self.wake_timeout_s) + 1
        return turn % _TURNS_BETWEEN_WAKE_ATTEMPTS == 0

    def _forget(self) -> None:
        self.ceiling_kw = self.observed_kw = math.inf
        self.below_since_s = self.asleep_since_s = None

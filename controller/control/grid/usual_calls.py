"""How much of an offer the grid calls on average, which is the energy that plans count on."""

from controller.model.time import HOUR_S

_AT_FIRST = 0.25
"""Each way, for a signal that swings evenly over its whole range, as PJM's RegD does."""
_FORGOTTEN_OVER_S = 4 * HOUR_S
_HAS_STOPPED_S = 300.0


class UsualCalls:
    """Running means over the time with a firm offer."""

    def __init__(self) -> None:
        self._up = self._down = _AT_FIRST
        self._silent_for_s = 0.0

    @property
    def shares(self) -> tuple[float, float]:
        """Up and down. No energy is expected of a signal that has stopped."""
        return (0.0, 0.0) if self._silent_for_s > _HAS_STOPPED_S else (self._up, self._down)

    def observe(self, value: float, for_s: float, *, is_heard: bool) -> None:
        self._silent_for_s = 0.0 if is_heard else self._silent_for_s + for_s
        weight = min(for_s / _FORGOTTEN_OVER_S, 1.0) * is_heard
        self._up += (max(value, 0.0) - self._up) * weight
        self._down += (max(-value, 0.0) - self._down) * weight

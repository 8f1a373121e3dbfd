"""How much of an offer the grid calls on average, which is the energy that plans count on."""

from controller.model.time import HOUR_S

_AT_FIRST = 0.25
"""Each way, for a signal that swings evenly over its whole range, as PJM's RegD does."""
_FORGOTTEN_OVER_S = 4 * HOUR_S


class UsualCalls:
    """Running means over the time with a firm offer. A silent signal calls nothing."""

    def __init__(self) -> None:
        self.up = self.down = _AT_FIRST

    def observe(self, value: float, for_s: float) -> None:
        weight = min(for_s / _FORGOTTEN_OVER_S, 1.0)
        self.up += (max(value, 0.0) - self.up) * weight
        self.down += (max(-value, 0.0) - self.down) * weight

"""Scoring how well a firm offer was followed, and what it has earned."""

import math
from typing import NamedTuple

from controller.control.memory import Commitment
from controller.model.commands import Settlement
from controller.model.time import HOUR_S, Now, to_datetime

_SCORED_OVER_S = 10.0
_LONGEST_HOLD_S = 900.0
_LEAST_PRECISION = 0.75
_ENOUGH = 0.95
_NEGLIGIBLE_KW = 0.1


class Sample(NamedTuple):
    """It holds until the next."""

    at: Now
    commitment: Commitment
    value: float
    """Of the signal."""
    response_kw: float
    """How much less than the baseline the cars draw."""
    reach_kw: tuple[float, float]
    """How far they could go up and down."""


class Score:
    """Adds to the running totals of commitments."""

    def __init__(self) -> None:
        self._window: tuple[int, Commitment] | None = None
        self._called_kwh = self._response_kwh = 0.0

    def add(self, sample: Sample, now: Now) -> float:
        """Returns the seconds for which it counted."""
        then, commitment = sample.at, sample.commitment
        seconds = min(now.steady_s - then.steady_s, commitment.end_s - then.utc_s, _LONGEST_HOLD_S)
        window = (int(then.utc_s // _SCORED_OVER_S), commitment)
        if window != self._window:
            self._close_window()
        self._window = window
        self._called_kwh += called_kw(commitment, sample.value) * seconds / HOUR_S
        self._response_kwh += sample.response_kw * seconds / HOUR_S
        offers = zip(sample.reach_kw, (commitment.up_kw, commitment.down_kw), strict=True)
        commitment.held_s += seconds
        if any(reach_kw < _ENOUGH * offer_kw - _NEGLIGIBLE_KW for reach_kw, offer_kw in offers):
            commitment.short_s += seconds
        return seconds

    def settle(self, commitment: Commitment) -> Settlement:
        self._close_window()
        length_s, called_kwh = commitment.end_s - commitment.start_s, commitment.called_kwh
        precision = max(1 - commitment.error_kwh / called_kwh, 0.0) if called_kwh else 1.0
        held_h = min(commitment.held_s - commitment.short_s, length_s) / HOUR_S
        full_per_h = commitment.price_per_kw_h * (commitment.up_kw + commitment.down_kw)
        return Settlement(
            start=to_datetime(commitment.start_s),
            end=to_datetime(commitment.end_s),
            up_kw=commitment.up_kw,
            down_kw=commitment.down_kw,
            called_kwh=round(called_kwh, 4),
            delivered_kwh=round(commitment.delivered_kwh, 4),
            precision=round(precision, 4),
            earned=round(full_per_h * held_h * precision, 4),
            broken=precision < _LEAST_PRECISION or held_h * HOUR_S < _ENOUGH * length_s,
        )

    def _close_window(self) -> None:
        if self._window is not None:
            commitment, called_kwh = self._window[1], self._called_kwh
            direction = math.copysign(bool(called_kwh), called_kwh)
            commitment.called_kwh += abs(called_kwh)
            commitment.delivered_kwh += max(self._response_kwh * direction, 0)
            commitment.error_kwh += abs(self._response_kwh - called_kwh)
        self._window, self._called_kwh, self._response_kwh = None, 0.0, 0.0


def called_kw(commitment: Commitment, value: float) -> float:
    """How much less than the baseline."""
    return value * (commitment.up_kw if value > 0 else commitment.down_kw)

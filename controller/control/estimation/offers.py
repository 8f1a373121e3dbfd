"""Which of the setpoints sent to a car it may still be acting on. All times are steady."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from controller.model.site import Transformer

_SENDS_TO_BE_SURE = 3
_RUN_IS_SHORT_S = 120.0
_RUN_IS_LONG_S = 300.0


@dataclass(slots=True)
class Offer:
    kw: float
    sent_s: float
    sequence: int = 0
    expires_s: float = math.inf
    released_s: float = math.inf
    """When it was surely no longer in force."""


class Offers:
    def __init__(self, site: Transformer, expires: bool) -> None:
        self.expires = expires
        """False for hardware that holds its last limit when nobody speaks to it."""
        self.history = [Offer(0.0, -math.inf)]
        self.kw = self.fallback_kw = 0.0
        """The latest that were sent."""
        self.held_kw = self.held_fallback_kw = 0.0
        """Higher, earlier ones that the car has not confirmed giving up."""
        self.sequence = 0
        self.sent_s = self.raised_s = self.switched_s = -math.inf
        self.told_s = math.inf
        """When the latest offer was first sent. Infinite while it must be sent again."""
        self.short_runs = 0
        """How many times in a row the car was stopped soon after its start."""
        self._reaction_s = site.reaction_s
        self._lasts_s = site.setpoint_valid_s + site.reaction_s
        self._fallback_told = (-math.inf, 0)

    def add(
        self, kw: float, fallback_kw: float, sequence: int, valid_s: float, now_s: float
    ) -> None:
        if kw != self.kw:
            self._change(Offer(kw, now_s, sequence))
        if self.told_s == math.inf or fallback_kw != self.fallback_kw:
            self._fallback_told = (now_s, sequence)
        if fallback_kw < self.fallback_kw:
            self.held_fallback_kw = max(self.held_fallback_kw, self.fallback_kw)
        self.history[-1].expires_s = now_s + valid_s + self._reaction_s
        self.history[-1].sequence = self.history[-1].sequence or sequence
        self.fallback_kw, self.sequence, self.sent_s = fallback_kw, sequence, now_s
        self.told_s = min(self.told_s, now_s)

    def _change(self, offer: Offer) -> None:
        if not offer.kw:
            ran_s = offer.sent_s - self.switched_s
            self.short_runs += ran_s < _RUN_IS_SHORT_S
            self.short_runs *= ran_s < _RUN_IS_LONG_S
        if not (offer.kw and self.kw):
            self.switched_s = offer.sent_s
        if offer.kw > self.kw:
            self.raised_s = offer.sent_s
        self.history.append(offer)
        self.kw, self.told_s = offer.kw, offer.sent_s
        self._find_held()

    def inherit(self, kw: float, fallback_kw: float, sequence: int, now_s: float) -> None:
        """The charger may be acting on a setpoint from another process, or for another car."""
        self.history.insert(-1, Offer(kw, -math.inf, 0, now_s + self._lasts_s))
        self.held_fallback_kw = max(self.held_fallback_kw, fallback_kw)
        self.sequence = max(self.sequence, sequence)
        self.doubt_delivery()
        self._find_held()

    def adopt(self, kw: float) -> None:
        """Takes what a resumed car draws as its offer, so that it goes on without a pause."""
        self.kw = self.history[-1].kw = kw
        self._find_held()

    def doubt_delivery(self) -> None:
        self.told_s = math.inf

    def confirm(
        self,
        shows: Callable[[float, float], tuple[bool, bool]],
        sequence: int | None,
        limit_kw: float | None,
        at_s: float,
    ) -> None:
        """Releases the offers before the latest one that a report proves to be in force.

        `shows` takes an offer and the one before, and says whether the car's draw fits the offer,
        and whether it looks like an answer to it. A low draw alone proves nothing: the setpoint
        may be lost, and the car may start at the old rate. So that takes several sends.
        """
        surely_s = _SENDS_TO_BE_SURE * self._reaction_s
        told_s, told_sequence = self._fallback_told
        if at_s - told_s >= surely_s if sequence is None else sequence >= told_sequence:
            self.held_fallback_kw *= self.told_s == math.inf
        if not self.held_kw:
            return
        no_raise_under_way = at_s - self.raised_s >= self._reaction_s
        for index in range(len(self.history) - 1, 0, -1):
            offer = self.history[index]
            if offer.kw >= self.held_kw or offer.released_s < math.inf:
                break
            is_denied = (sequence is not None and sequence < offer.sequence) or (
                limit_kw is not None and limit_kw > offer.kw + 1e-6
            )
            if is_denied or not offer.sequence or offer.sent_s > at_s:
                continue
            fits, answers = shows(offer.kw, self.history[index - 1].kw)
            is_read_back = sequence is not None or limit_kw is not None
            was_repeated = at_s - self.told_s >= surely_s
            has_time = no_raise_under_way or sequence is not None
            if fits and (((is_read_back or answers) and has_time) or was_repeated):
                self._release(self.history[:index], at_s)
                break

    def expire(self, now_s: float) -> None:
        self._release([each for each in self.history[:-1] if each.expires_s < now_s], now_s)

    def _release(self, offers: list[Offer], at_s: float) -> None:
        for offer in offers:
            offer.released_s = min(offer.released_s, at_s)
        self._find_held()

    def _find_held(self) -> None:
        held_kw = 0.0
        for offer in self.history:
            if offer.released_s == math.inf and offer.kw > held_kw:
                held_kw = offer.kw
        self.held_kw = held_kw if held_kw > self.kw else 0.0
        if not self.held_kw:
            latest = self.history[-1]
            for offer in self.history[:-1]:
                offer.released_s = min(offer.released_s, latest.sent_s)

    def forget_before(self, since_s: float) -> None:
        if self.history[0].released_s < since_s:
            self.history = [each for each in self.history if each.released_s >= since_s]

    def rescale(self, factor: float) -> None:
        """The same amperes now mean another power, because the car's phases became known."""
        for offer in self.history:
            offer.kw *= factor
        self.kw, self.held_kw = self.kw * factor, self.held_kw * factor
        self.fallback_kw *= factor
        self.held_fallback_kw *= factor

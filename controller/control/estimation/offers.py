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
        self._unreleased = list(self.history)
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
        if (last := self.history[-1]).expires_s == math.inf:
            last.expires_s = offer.sent_s + self._lasts_s  # It was adopted, and never sent.
        self.history.append(offer)
        self._unreleased.append(offer)
        self.kw, self.told_s = offer.kw, offer.sent_s
        self._find_held()

    def inherit(self, kw: float, fallback_kw: float, sequence: int, now_s: float) -> None:
        """The charger may be acting on a setpoint from another process, or for another car."""
        offer = Offer(kw, self.history[-1].sent_s, 0, now_s + self._lasts_s)
        self.history.insert(-1, offer)
        self._unreleased.insert(-1, offer)
        self.held_fallback_kw = max(self.held_fallback_kw, fallback_kw)
        self.sequence = max(self.sequence, sequence)
        self.doubt_delivery()
        self._find_held()

    def adopt(self, kw: float) -> None:
        """Takes what a resumed car draws as its offer, so that it goes on without a pause."""
        self.kw = self.history[-1].kw = kw
        self._find_held()

    def withdraw(self, now_s: float) -> None:
        """The car has left, so nothing is in force any more."""
        self.add(0.0, 0.0, self.sequence, 0.0, now_s)
        self._release(self._unreleased[:-1], now_s)
        self.held_fallback_kw = 0.0

    def catch_up(self, sequence: int) -> None:
        """The charger has a later setpoint from a process with a wrong clock, and ignores ours."""
        for offer in self._unreleased:
            offer.sequence = 0
        self.sequence = sequence
        self.doubt_delivery()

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
        offers = self._unreleased
        for index in range(len(offers) - 1, 0, -1):
            offer = offers[index]
            if offer.kw >= self.held_kw:
                break
            is_denied = (sequence is not None and sequence < offer.sequence) or (
                limit_kw is not None and limit_kw > offer.kw + 1e-6
            )
            if is_denied or not offer.sequence or offer.sent_s > at_s:
                continue
            fits, answers = shows(offer.kw, offers[index - 1].kw)
            is_read_back = sequence is not None or limit_kw is not None
            was_repeated = at_s - self.told_s >= surely_s
            has_time = no_raise_under_way or sequence is not None
            if fits and (((is_read_back or answers) and has_time) or was_repeated):
                self._release(offers[:index], at_s)
                break

    def expire(self, now_s: float) -> None:
        self._release([each for each in self._unreleased[:-1] if each.expires_s < now_s], now_s)

    def _release(self, offers: list[Offer], at_s: float) -> None:
        if offers:
            for offer in offers:
                offer.released_s = at_s
            self._unreleased = [each for each in self._unreleased if each.released_s == math.inf]
            self._find_held()

    def _find_held(self) -> None:
        self.held_kw = max([offer.kw for offer in self._unreleased])
        if self.held_kw <= self.kw:
            self.held_kw, latest = 0.0, self._unreleased.pop()
            for offer in self._unreleased:
                offer.released_s = max(latest.sent_s, offer.sent_s)
            self._unreleased = [latest]

    def highest_kw(self, from_s: float, until_s: float) -> float:
        """The highest offer that may have been in force in that span."""
        highest_kw = 0.0
        for offer in self.history:
            if offer.kw > highest_kw and offer.released_s > from_s and offer.sent_s <= until_s:
                highest_kw = offer.kw
        return highest_kw

    def lowest_kw(self, from_s: float, until_s: float) -> float:
        """The lowest offer that was sent in that span; infinite if there was none."""
        lowest_kw = math.inf
        for offer in reversed(self.history):
            if offer.sent_s < from_s or not lowest_kw:
                break
            if offer.sent_s <= until_s and offer.kw < lowest_kw:
                lowest_kw = offer.kw
        return lowest_kw

    def forget_before(self, since_s: float) -> None:
        while self.history[0].released_s < since_s:
            del self.history[0]

    def rescale(self, factor: float) -> None:
        """The same amperes now mean another power, because the car's phases became known."""
        for offer in self.history:
            offer.kw *= factor
        self.kw, self.held_kw = self.kw * factor, self.held_kw * factor
        self.fallback_kw *= factor
        self.held_fallback_kw *= factor

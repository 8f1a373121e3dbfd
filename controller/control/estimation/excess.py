"""How much more than its offer a car takes."""

import math
from dataclasses import dataclass

from controller.control.estimation.measurement import HIGHEST_VOLTAGE

_NOISE_KW = 0.005
_NOISE_SHARE_OF_CURRENT = 0.01
_HIGHEST_COUNTS_FOR_S = 60.0
_SHORTEST_MEMORY_S = 120.0
_LONGEST_MEMORY_S = 4 * 3600.0
_MEMORY_PER_SECOND_SEEN = 10.0


@dataclass(slots=True)
class Excess:
    """It may be an offset or a factor, so whichever is worse is assumed at another offer.

    A car that is too greedy to start cannot show that it has changed. So the excess expires,
    the later the longer and the more often it was seen.
    """

    kw: float = 0.0
    amperes: float = 0.0
    at_kw: float = math.inf
    """The offer under which it was measured."""
    expires_s: float = math.inf
    _peak_s: float = -math.inf
    _since_s: float = 0.0
    _episodes: int = 0

    def observe(
        self, more_kw: float, more_a: float, offer: tuple[float, float], at_s: float, may_fall: bool
    ) -> None:
        """`offer` is in kW and amperes. `may_fall` says that the car had the time to take it."""
        offer_kw, offer_a = offer
        more_kw = more_kw if more_kw > _NOISE_KW else 0.0
        more_a = more_a if more_a > _NOISE_SHARE_OF_CURRENT * offer_a else 0.0
        was_known, scale = self.kw or self.amperes, self.scale(offer_kw)
        known_kw, known_a = self.kw * scale, self.amperes * scale
        if more_kw > known_kw or more_a > known_a:
            self.kw, self.amperes = max(more_kw, known_kw), max(more_a, known_a)
            self.at_kw, self._peak_s = offer_kw, at_s
        elif was_known and may_fall and at_s - self._peak_s >= _HIGHEST_COUNTS_FOR_S:
            self.kw, self.amperes, self.at_kw, self._peak_s = more_kw, more_a, offer_kw, at_s
        if more_kw or more_a:
            if not was_known:
                self._since_s, self._episodes = at_s, min(self._episodes + 1, 10)
            memory_s = _SHORTEST_MEMORY_S * 2 ** (self._episodes - 1)
            memory_s += _MEMORY_PER_SECOND_SEEN * (at_s - self._since_s)
            self.expires_s = at_s + min(memory_s, _LONGEST_MEMORY_S)

    def resume(self, kw: float, amperes: float, now_s: float) -> None:
        self.kw, self.amperes, self._since_s, self._episodes = kw, amperes, now_s, 1
        self.expires_s = now_s + 5 * _SHORTEST_MEMORY_S

    def rescale(self, factor: float, kw_per_a: float) -> None:
        """The car uses other phases than was thought. Its excess on each of them stays."""
        self.kw, self.at_kw = self.amperes * kw_per_a, self.at_kw * factor

    def forget(self) -> None:
        self.kw = self.amperes = 0.0
        self.at_kw = self.expires_s = math.inf

    def scale(self, offer_kw: float) -> float:
        return offer_kw / self.at_kw if offer_kw > self.at_kw else 1.0

    def highest_offer(self, room: float, more: float, per_kw: float) -> float:
        """The offer in kW that fills `room`, which is in the unit of `more` and `per_kw`."""
        offer_kw = (room - more) / per_kw
        return offer_kw if offer_kw <= self.at_kw else room / (per_kw + more / self.at_kw)

    def is_large(self, max_kw: float, a_per_kw: float, *, in_amperes: bool) -> bool:
        """Above what a high voltage and a charger's own meter explain."""
        at_kw = min(self.at_kw, max_kw)
        allowed_kw = 0.1 + 0.05 * at_kw
        by_voltage_kw = (HIGHEST_VOLTAGE - 1) * at_kw * in_amperes
        return self.kw > allowed_kw + by_voltage_kw or self.amperes > allowed_kw * a_per_kw

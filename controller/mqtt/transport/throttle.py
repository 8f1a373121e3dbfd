"""Rate limits, so that one noisy sender cannot starve the rest."""

from collections import OrderedDict

_MOST_SENDERS = 50_000


class Throttle:
    """A token bucket per sender. When there are too many, the least recent is dropped."""

    def __init__(self, per_s: float, burst: float) -> None:
        self.per_s = per_s
        self.burst = burst
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def allows(self, sender: str, now_s: float) -> bool:
        tokens, then_s = self._buckets.pop(sender, (self.burst, now_s))
        tokens = min(self.burst, tokens + (now_s - then_s) * self.per_s)
        self._buckets[sender] = (tokens - 1 if tokens >= 1 else tokens, now_s)
        if len(self._buckets) > _MOST_SENDERS:
            self._buckets.popitem(last=False)
        return tokens >= 1

"""One transformer's statuses, summed up in samples of five minutes."""

from collections.abc import Iterable
from dataclasses import replace

from controller.model.past import SAMPLE_S, LoadSample
from controller.model.status import Status
from controller.web.history import limit_kw

LONGEST_HOLD_S = 120.0
"""After a longer silence, nothing is known of the time in between."""
_MOST_UNSTORED = 7 * 288


class LoadSampler:
    def __init__(self, stored: Iterable[LoadSample] = ()) -> None:
        """`stored` has the sample that an earlier process has begun, if any."""
        self._samples = {each.start_s: each for each in stored}
        self._last: Status | None = None

    def add(self, status: Status) -> None:
        """A status holds until the next."""
        last, self._last = self._last, status
        until_s = status.time.timestamp()
        from_s = last.time.timestamp() if last else until_s
        while last is not None and 0 < until_s - from_s <= LONGEST_HOLD_S:
            start_s = int(from_s // SAMPLE_S) * SAMPLE_S
            seconds = min(until_s, start_s + SAMPLE_S) - from_s
            self._hold(last, start_s, seconds)
            from_s = min(until_s, start_s + SAMPLE_S)

    def unstored(self) -> list[LoadSample]:
        return [_rounded(each) for each in self._samples.values()]

    def mark_stored(self) -> None:
        self._samples = dict(list(self._samples.items())[-1:])

    def _hold(self, status: Status, start_s: int, seconds: float) -> None:
        sample = self._samples.get(start_s)
        if sample is None:
            sample = LoadSample(start_s, 0.0, 0.0, None, None, 0.0, 0, limit_kw(status), 0.0)
            self._samples[start_s] = sample
            if len(self._samples) > _MOST_UNSTORED:
                del self._samples[next(iter(self._samples))]
        # A clock that is set back passes the same time twice.
        if (seconds := min(seconds, SAMPLE_S - sample.recorded_s)) <= 0:
            return
        sample.recorded_s += seconds
        share = seconds / sample.recorded_s
        sample.cars_kw += share * (sum(car.power_kw for car in status.cars) - sample.cars_kw)
        sample.price_per_kwh += share * (status.price_per_kwh - sample.price_per_kwh)
        sample.cars = max(sample.cars, len(status.cars))
        sample.limit_kw = min(sample.limit_kw, limit_kw(status))
        if (load_kw := status.load_kw) is not None:
            sample.metered_s += seconds
            mean_kw = sample.load_kw or 0.0
            sample.load_kw = mean_kw + seconds / sample.metered_s * (load_kw - mean_kw)
            sample.peak_kw = load_kw if sample.peak_kw is None else max(sample.peak_kw, load_kw)


def _rounded(sample: LoadSample) -> LoadSample:
    return replace(
        sample,
        load_kw=sample.load_kw and round(sample.load_kw, 3),
        cars_kw=round(sample.cars_kw, 3),
        price_per_kwh=round(sample.price_per_kwh, 6),
    )

"""A meter's running counter: recognising one, and the energy between its readings."""

import numpy as np

from controller.inputs.parsing import headers
from controller.inputs.skipped import Skipped
from controller.inputs.steps import Step
from controller.model.time import Floats

_TERMS = headers.terms("""counter cumulative cumulated zahlerstand zaehlerstand stand meterstand
    index malerstand matarstallning mittarilukema lifetime""")
_LONGEST_DIP = 3
# No load is this many times its own median; such a step is a new meter or a false reading.
_JUMP = 1000


def is_named(header: str) -> bool:
    key = headers.name_key(header)
    return "meterreading" in key or any(word in _TERMS for word in headers.words(header))


def hardly_falls(values: Floats) -> bool:
    """Apart from readings that dip and recover, and rare resets."""
    changes = np.diff(_without_dips(values))
    return bool(8 * (changes < 0).sum() <= (changes > 0).sum())


def has_shape(values: Floats) -> bool:
    """A load falls about as often as it rises. A counter keeps rising, or stands still."""
    values = values[~np.isnan(values)]
    changes = np.diff(_without_dips(values))
    rises = changes[changes > 0]
    # Taking the dips out of an ordinary load can also leave a rising line, but of few readings.
    if not len(rises) or not hardly_falls(values) or 4 * (len(changes) + 1) < 3 * len(values):
        return False
    is_long = len(rises) >= 12 or (len(rises) >= 3 and len(values) >= 24)
    return is_long or is_high(values)


def is_high(values_kwh: Floats) -> bool:
    """Whether the values are large, and far larger than their changes."""
    changes = np.abs(np.diff(_without_dips(values_kwh)))
    level = np.nanmedian(values_kwh)
    return bool(changes.any() and level >= 20 and level > 30 * np.median(changes[changes > 0]))


def differences(readings: list[Step], skipped: Skipped) -> list[Step]:
    """From readings that last no time. A dip is bridged; a reset or a jump leaves a gap."""
    ordered = sorted({each.start_s: each for each in readings}.values())
    skipped.add("repeats another row", len(readings) - len(ordered))
    times_s, values = np.array([(each.start_s, each.value) for each in ordered]).reshape(-1, 2).T
    is_sound = _sound(values)
    skipped.add("a counter reading out of line with its neighbours", int((~is_sound).sum()))
    times_s, energies = times_s[is_sound], np.diff(values[is_sound])
    rates = energies / np.diff(times_s)
    highest = _JUMP * np.median(rates[rates > 0]) if (rates > 0).any() else 0
    is_usable = (rates >= 0) & (rates <= highest)
    skipped.add("the counter restarts or jumps", int((~is_usable).sum()))
    return [
        Step(float(times_s[i]), float(times_s[i + 1]), round(energies[i], 9), ordered[0].source)
        for i in np.flatnonzero(is_usable)
    ]


def _without_dips(values: Floats) -> Floats:
    known = values[~np.isnan(values)]
    kept: Floats = known[_sound(known)]
    return kept


def _sound(values: Floats) -> np.ndarray:
    """False for a short dip, for a run of one false value such as 0, and for a lone spike."""
    is_sound = np.ones(len(values), dtype=bool)
    for fall in np.flatnonzero(np.diff(values) < 0).tolist():
        if not is_sound[fall]:
            continue
        before, end = values[fall], fall + 1
        while end < len(values) and values[end] == values[fall + 1]:
            end += 1
        ahead = values[end : max(end + 1, fall + 2 + _LONGEST_DIP)]
        recovered = np.flatnonzero(ahead >= before)
        if fall and values[fall - 1] <= values[fall + 1] and not (ahead[:1] >= before).any():
            is_sound[fall] = False
        elif len(recovered):
            is_sound[fall + 1 : end + recovered[0]] = False
    return is_sound

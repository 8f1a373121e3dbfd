"""What the judge allows, and the physical reason for each. See docs/reference/safety.md."""

from simulators.experiments.faults.world import REACTION_S

LIMIT_SHARE = 0.01
"""A class B meter may be 1 % off, so nothing can hold a limit more closely."""
NETWORK_S = 1.0
"""Four messages of a quarter of a second each."""
HIDDEN_RISE_S = 180.0
"""A rise of the base load can pass for a car that is starting. The start takes up to 45 s, its
power may be 60 s stale, the report may come 60 s later, and then the cut takes its time."""
UNLEARNED_LAG_S = 30.0
"""A meter that is later than configured may be that much out of step with the cars' reports."""
UNMETERED_OVERDRAW_S = 60.0 + 60.0 + 2 * REACTION_S
"""Without a meter, only the car's own report shows an overdraw: 60 s stale, and 60 s apart."""
OUTAGE_S = 120.0
"""With the loop broken, setpoints can only run out: the meter's time-out, the validity, and the
time to follow. After it, every device needs as long to be heard again."""

STEADY_ROOM_S = 180.0
"""Room counts as free once it has been so for this long: cuts must be confirmed by a report."""
ROOM_MARGIN_A = 2.0
"""For whole amperes and the meter's noise."""
UNKNOWN_CURRENT_SHARE = 0.2
"""Of the current of cars that report none: power leaves it open between 207 and 253 V."""
WITHHELD_S = 600.0
"""Of charging at its full rate, for a stay: one pause of 5 min, and 5 min to find a car asleep."""
WITHHELD_FROM_SLEEPER_S = 600.0
"""On top, for a car that must be woken: it may need a second attempt."""

STARTS = 3
STARTS_PER_HOUR = 12
"""For a stay. The pause rules give a stopped car 5 min."""

SOUND_COUNTER_KWH = 0.001
ESTIMATE_KWH = 0.1
"""Without a sound counter, on top of what the reports leave open."""
MONEY = 0.001


def recovery_s(meter_period_s: float, meter_lag_s: float) -> float:
    """Two rounds of reading and following: the first cut may land on a car that has stopped."""
    return 2 * (meter_period_s + meter_lag_s + REACTION_S) + NETWORK_S

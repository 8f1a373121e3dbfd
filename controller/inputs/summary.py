"""A few figures by which a user can tell whether a file was read right."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.steps import OPEN_END_S
from controller.model.curves import DailyProfile, Series
from controller.model.time import DAY_S


@dataclass(frozen=True)
class Summary:
    start: datetime | None
    """None for a daily profile."""
    end: datetime | None
    """Also None where the last value has no end."""
    lowest: float
    mean: float
    highest: float
    gaps: int


def summarise(curve: Series | DailyProfile, timezone: ZoneInfo, scale: float = 1.0) -> Summary:
    """The mean is over time, in which a value with no end counts for a day."""
    values = np.array(curve.values) * scale
    start, end, gaps = None, None, 0
    if isinstance(curve, DailyProfile):
        lengths_s = np.diff([*curve.starts_clock_s, curve.starts_clock_s[0] + DAY_S])
    else:
        lengths_s = np.where(curve.ends_s == OPEN_END_S, DAY_S, curve.ends_s - curve.starts_s)
        gaps = int((curve.starts_s[1:] > curve.ends_s[:-1]).sum())
        start = datetime.fromtimestamp(curve.starts_s[0], timezone)
        if curve.ends_s[-1] != OPEN_END_S:
            end = datetime.fromtimestamp(curve.ends_s[-1], timezone)
    mean = float(np.average(values, weights=lengths_s))
    return Summary(start, end, float(values.min()), mean, float(values.max()), gaps)

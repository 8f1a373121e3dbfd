"""Whether a row's only time starts or ends its interval, where no header says so."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

import numpy as np

from controller.inputs.hints import Edge
from controller.model.time import DAY_S, HOUR_S


def edge_by_shape(written: Sequence[datetime], zone: tzinfo | None, is_export: bool) -> Edge | None:
    """None if it could be either.

    Exports cover whole days: starts run from 00:00 to 23:45, and ends from 00:15 to 00:00.
    Other documents, such as a provider's prices from now on, may begin at any time.
    """
    by_s = {each.replace(tzinfo=each.tzinfo or UTC).timestamp(): each for each in written}
    step_s = float(np.median(np.diff(sorted(by_s)))) if len(by_s) > 1 else 0
    if not 60 <= step_s <= HOUR_S:
        return Edge.START
    first, last = by_s[min(by_s)], by_s[max(by_s)]
    clocks_s = [(_clock_s(first), _clock_s(last))]
    if first.tzinfo and last.tzinfo:
        others = filter(None, (zone, None if is_export else UTC))
        clocks_s += [(_clock_s(first.astimezone(z)), _clock_s(last.astimezone(z))) for z in others]
    if any(first_s == 0 for first_s, _ in clocks_s):
        return Edge.START
    if (step_s, 0) in clocks_s:
        # Hours from 01:00 to 00:00 are also the starts of a UTC day on a Central European clock.
        return Edge.END if step_s < HOUR_S else None
    is_long = max(by_s) - min(by_s) >= DAY_S
    hints_at_ends = any(one == step_s or (is_long and other == 0) for one, other in clocks_s)
    return None if is_export and hints_at_ends else Edge.START


def _clock_s(moment: datetime) -> int:
    return moment.hour * 3600 + moment.minute * 60 + moment.second

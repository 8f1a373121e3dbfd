"""Adding up the registers of a meter, and the files of a folder."""

from collections.abc import Sequence

import numpy as np

from controller.inputs.skipped import Skipped
from controller.inputs.steps import Step, join
from controller.model.curves import DailyProfile, Series
from controller.model.errors import InputError
from controller.model.time import Floats

_OVERLAP_ADVICE = "give each meter a file of its own, all with the same first and last time"


def net(parts: Sequence[Series], are_subtracted: Sequence[bool]) -> Series:
    """Known wherever a register that is added is known. A missing export counts as none."""
    if len(parts) == 1:
        return parts[0]
    edges_s, means = _aligned(parts)
    deciding = means if all(are_subtracted) else means[~np.array(are_subtracted)]
    known = ~np.isnan(deciding).all(axis=0)
    return Series(edges_s[:-1][known], edges_s[1:][known], np.nansum(means, axis=0)[known])


def _aligned(parts: Sequence[Series]) -> tuple[Floats, Floats]:
    edges_s = np.unique(np.concatenate([[each.starts_s, each.ends_s] for each in parts], axis=1))
    return edges_s, np.array([each.means(edges_s) for each in parts])


def sum_of_profiles(profiles: Sequence[DailyProfile]) -> DailyProfile:
    starts_s = np.unique(np.concatenate([each.starts_clock_s for each in profiles]))
    total: Floats = np.zeros(len(starts_s))
    for each in profiles:
        total += np.array(each.values)[np.searchsorted(each.starts_clock_s, starts_s, "right") - 1]
    return DailyProfile(tuple(starts_s.tolist()), tuple(total.tolist()), profiles[0].timezone)


def sum_of_series(parts: Sequence[Series], names: Sequence[str], skipped: Skipped) -> Series:
    if len(parts) == 1:
        return parts[0]
    if len({(part.starts_s[0], part.ends_s[-1]) for part in parts}) > 1:
        steps = (
            Step(start_s, end_s, value, name)
            for part, name in zip(parts, names, strict=True)
            for start_s, end_s, value in zip(part.starts_s, part.ends_s, part.values, strict=True)
        )
        return join(steps, skipped, _OVERLAP_ADVICE)
    edges_s, means = _aligned(parts)
    total = means.sum(axis=0)
    known = ~np.isnan(total)
    if not known.any():
        raise InputError(f"{names[0]}: shares no time with all the files beside it")
    return Series(edges_s[:-1][known], edges_s[1:][known], total[known])

"""The records that a replay needs, and what the user should know about its inputs."""

from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.inputs.hints import Hints
from controller.inputs.sessions import ChargeRecord, read_sessions
from controller.model.errors import InputError
from controller.model.prices import Prices
from controller.model.time import HOUR_S, slot_edges
from simulators.experiments.replay.policy import Heard


def read_records(
    path: Path,
    timezone: ZoneInfo,
    where: Mapping[str, str],
    hints: Hints,
    window_s: tuple[float, float, float],
    heard: Heard,
) -> tuple[list[ChargeRecord], list[str]]:
    """The records and any warnings. `window_s` is: learn from, play from, play until."""
    learn_s, start_s, end_s = window_s

    def day(utc_s: float) -> date:
        return datetime.fromtimestamp(utc_s, timezone).date()

    found = read_sessions(
        path, timezone=timezone, where=where, start_s=learn_s, end_s=end_s, hints=hints
    )
    played = [record for record in found.records if record.arrival_s >= start_s]
    warnings = [f"{path}: rows skipped: {found.skipped.describe()}"] if found.skipped else []
    warnings += [f"{path}: {note}" for note in found.notes]
    if not played:
        every = read_sessions(path, timezone=timezone, where=where, hints=hints).records
        advice = "it holds no usable charge"
        if every:
            advice = (
                f"choose --from between {day(every[0].arrival_s)} and {day(every[-1].arrival_s)}"
            )
        problem = f"{path}: no charge begins from {day(start_s)} to {day(end_s - 1)}; {advice}"
        raise InputError("\n".join([*warnings, problem]))
    silent = sum(record.stated_departure_s is None for record in played)
    needs_wishes = heard in (Heard.STATED, Heard.STATED_DEPARTURE)
    if needs_wishes and silent == len(played):
        raise InputError(
            f"--{heard}: none of these charges has a stated departure; "
            f"name its column with {hints.column_setting('stated_departure')}"
        )
    if needs_wishes and silent:
        warnings.append(
            f"{silent:,} charges have no stated departure, and are replayed without a wish"
        )
    return found.records, warnings


def price_warning(prices: Prices, start_s: float, end_s: float) -> str | None:
    estimated = prices.estimated(slot_edges(start_s, end_s, HOUR_S))
    if not estimated.any():
        return None
    return (
        f"there are no prices for {estimated.sum():,} of the {len(estimated):,} hours; "
        "those of the nearest known day are used"
    )

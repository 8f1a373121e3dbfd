"""A transformer's `base_load`: expected kW, a file or folder, or a table that explains one."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Discriminator, Tag

from controller.config.hints import HintKeys
from controller.config.paths import ExistingPath, beside_config
from controller.inputs.hints import Hints, Readings
from controller.inputs.loads import LoadReading, load_reading
from controller.inputs.summary import summarise
from controller.model.curves import Constant, Curve
from controller.model.errors import InputError
from controller.model.fields import Number, SiteKw

_SECTION = "base_load"
_KW = re.compile(r"\s*([-+]?\d+(?:\.\d+)?)\s*(?:kw)?\s*", re.IGNORECASE)
# Multiples of the capacity, above which a file was most likely misread.
_REFUSED_MEAN = 3.0
_DOUBTED_PEAK = 1.25


class LoadSource(HintKeys):
    source: ExistingPath
    scale: Number = 1.0
    readings: Readings | None = None

    def hints(self, section: str) -> Hints:
        return replace(super().hints(section), readings=self.readings)


def _form(value: Any) -> str:
    if isinstance(value, dict | LoadSource):
        return "table"
    return "file" if isinstance(value, str | Path) else "kW"


def _as_kw(value: Any) -> Any:
    """A number in quotes is a number, unless a file has that name."""
    match = _KW.fullmatch(value) if isinstance(value, str) else None
    return float(match[1]) if match and not beside_config(value).exists() else value


BaseLoad = Annotated[
    Annotated[SiteKw, Tag("kW")]
    | Annotated[ExistingPath, Tag("file")]
    | Annotated[LoadSource, Tag("table")],
    Discriminator(_form),
    BeforeValidator(_as_kw),
]


def base_load_curve(
    base_load: BaseLoad, timezone: ZoneInfo, capacity_kw: float = math.inf
) -> Curve:
    if not isinstance(base_load, LoadSource | Path):
        return Constant(base_load)
    reading = read_base_load(base_load, timezone, capacity_kw)
    reading.warn(source_path(base_load))
    return reading.load_kw


def source_path(base_load: LoadSource | Path) -> Path:
    return base_load.source if isinstance(base_load, LoadSource) else base_load


def read_base_load(
    base_load: LoadSource | Path, timezone: ZoneInfo, capacity_kw: float
) -> LoadReading:
    path = source_path(base_load)
    if isinstance(base_load, LoadSource):
        hints, scale = base_load.hints(_SECTION), base_load.scale
    else:
        hints, scale = Hints(section=_SECTION), 1.0
    try:
        reading = load_reading(path, timezone=timezone, scale=scale, hints=hints)
        _compare_with_capacity(reading, path, timezone, capacity_kw, hints)
    except InputError as error:
        if isinstance(base_load, LoadSource) or f"{_SECTION}." not in str(error):
            raise
        # TOML allows no key below one that holds a text.
        raise InputError(
            f"{error}\nto add such a key, first rename {_SECTION} to {_SECTION}.source"
        ) from None
    return reading


def _compare_with_capacity(
    reading: LoadReading, path: Path, timezone: ZoneInfo, capacity_kw: float, hints: Hints
) -> None:
    summary = summarise(reading.load_kw, timezone)
    read_as = f"read as {' and '.join(reading.units)}"
    if summary.mean > _REFUSED_MEAN * capacity_kw:
        others = [unit for unit in ("W", "Wh", "kW") if unit not in reading.units]
        keys = [hints.setting("unit", *others)]
        if {"kWh", "Wh"} & {*reading.units}:
            keys.append(hints.setting("readings", Readings.COUNTER))
        raise InputError(
            f"{path}: {read_as}, its mean is {summary.mean:,.0f} kW, far above the capacity_kw of "
            f"{capacity_kw:g}; set {', or '.join(keys)}, or correct the scale or the capacity"
        )
    if summary.highest > _DOUBTED_PEAK * capacity_kw:
        reading.remarks.note(
            f"{read_as}, it reaches {summary.highest:,.1f} kW, above the capacity_kw of "
            f"{capacity_kw:g}; check its unit and scale"
        )

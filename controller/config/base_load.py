"""A transformer's `base_load`: expected kW, a file or folder, or a table that explains one."""

from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Discriminator, Tag

from controller.config.hints import HintKeys
from controller.config.paths import ExistingPath
from controller.inputs.hints import Hints
from controller.inputs.loads import read_load
from controller.model.curves import Constant, Curve
from controller.model.fields import Number, SiteKw

_SECTION = "base_load"


class LoadSource(HintKeys):
    source: ExistingPath
    scale: Number = 1.0


def _form(value: Any) -> str:
    if isinstance(value, dict | LoadSource):
        return "table"
    return "file" if isinstance(value, str | Path) else "kW"


BaseLoad = Annotated[
    Annotated[SiteKw, Tag("kW")]
    | Annotated[ExistingPath, Tag("file")]
    | Annotated[LoadSource, Tag("table")],
    Discriminator(_form),
]


def base_load_curve(base_load: BaseLoad, timezone: ZoneInfo) -> Curve:
    if isinstance(base_load, LoadSource):
        hints = base_load.hints(_SECTION)
        return read_load(base_load.source, timezone=timezone, scale=base_load.scale, hints=hints)
    if isinstance(base_load, Path):
        return read_load(base_load, timezone=timezone, hints=Hints(section=_SECTION))
    return Constant(base_load)

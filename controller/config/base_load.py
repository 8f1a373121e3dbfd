"""A transformer's `base_load`: expected kW, or a file."""

from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Discriminator, Tag

from controller.config.paths import ExistingPath
from controller.inputs.prices import read_load
from controller.model.curves import Constant, Curve
from controller.model.fields import SiteKw


def _form(value: Any) -> str:
    return "file" if isinstance(value, str | Path) else "kW"


BaseLoad = Annotated[
    Annotated[SiteKw, Tag("kW")] | Annotated[ExistingPath, Tag("file")], Discriminator(_form)
]


def base_load_curve(base_load: BaseLoad, timezone: ZoneInfo) -> Curve:
    if isinstance(base_load, Path):
        return read_load(base_load, timezone=timezone)
    return Constant(base_load)

"""Paths in the configuration are relative to its file."""

from contextvars import ContextVar
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

CONFIG_FOLDER: ContextVar[Path] = ContextVar("config_folder", default=Path())


def beside_config(path: str | Path) -> Path:
    """Valid while the configuration is being loaded."""
    return (CONFIG_FOLDER.get() / Path(path).expanduser()).absolute()


def _existing(path: Path) -> Path:
    path = beside_config(path)
    if not path.exists():
        raise ValueError(f"{path} does not exist; paths are relative to the configuration file")
    return path


ExistingPath = Annotated[Path, AfterValidator(_existing)]

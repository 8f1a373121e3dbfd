"""`ampherd init`."""

import os
import re
import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.shell import printable
from controller.model.errors import InputError


def init(
    config_file: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The TOML file to write.")
    ] = Path("ampherd.toml"),
    timezone: Annotated[
        str | None, typer.Option(help="Where the site is.", show_default="this machine's")
    ] = None,
    for_trying: Annotated[
        bool, typer.Option("--try", help="A site without hardware, which forgets all at its stop.")
    ] = False,
) -> None:
    """Write a commented configuration to start from. Never overwrites."""
    from controller.config.file import timezone_named

    zone = _local_zone() if timezone is None else timezone_named(timezone).key
    source = files("controller").joinpath("data", "try.toml" if for_trying else "site.toml")
    template = source.read_text(encoding="utf-8")
    try:
        # Private, because passwords will go into it.
        descriptor = os.open(config_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(re.sub('^timezone = ".*"', f'timezone = "{zone}"', template, flags=re.M))
    except FileExistsError:
        raise InputError(f"{config_file}: exists and is left alone; name a new file") from None
    except OSError as error:
        raise InputError(
            f"{config_file}: cannot be written ({error.strerror}); check its folder"
        ) from None
    name = printable(shlex.quote(str(config_file)))
    steps = f"Enter your capacity, prices and devices, then:\n  ampherd check {name}"
    print(f"Wrote {name} for the time zone {zone}. {'Now:' if for_trying else steps}")
    print(f"  ampherd run {name}")


def _local_zone() -> str:
    from controller.config.file import timezone_named

    setting = os.environ.get("TZ") or os.path.realpath("/etc/localtime")
    # macOS keeps its zones in zoneinfo.default/.
    name = setting.removeprefix(":").rpartition("zoneinfo")[2].removeprefix(".default")
    try:
        return timezone_named(name.removeprefix("/")).key
    except InputError:
        return "UTC"

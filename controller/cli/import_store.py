"""`ampherd import-store`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer
from pydantic import SecretStr

from controller.cli.shell import ConfigArgument, JsonOption, print_json, print_table
from controller.model.errors import InputError


def import_store(
    config_file: ConfigArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The SQLite store to copy.")],
    as_json: JsonOption = False,
) -> None:
    """Copy a SQLite store into the configured store, such as PostgreSQL."""
    from controller.config import load_config
    from controller.config.store import StoreConfig
    from controller.store.database import Database
    from controller.store.transfer import copy_store

    store = load_config(config_file).store
    if not file.is_file():
        raise InputError(f"{file}: no such file; name the site's SQLite store, such as ampherd.db")
    if not store.is_postgres and (store.file is None or store.file.resolve() == file.resolve()):
        raise InputError(f"{config_file}: store.url: must name the new store; change it first")
    with (
        closing(Database(StoreConfig(url=SecretStr(f"sqlite:///{file.absolute()}")))) as source,
        closing(Database(store)) as target,
    ):
        copied = copy_store(source, target)
    if as_json:
        print_json({"rows": copied})
    else:
        print_table(["Table", "Rows>"], copied.items(), title=f"Copied to {target.name}")

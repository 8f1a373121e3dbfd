"""`ampherd backup` and `ampherd restore`."""

import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.shell import ConfigArgument, JsonOption, print_json, print_table, printable
from controller.model.errors import InputError

if TYPE_CHECKING:
    from controller.config import Config


def backup(
    config_file: ConfigArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The SQLite file to write.")],
    as_json: JsonOption = False,
) -> None:
    """Copy the store into a file that only you can read. The daemon may go on running."""
    from controller.store.backup import back_up
    from controller.store.database import Database

    with closing(Database(_config(config_file).store)) as database:
        rows = back_up(database, file)
    if as_json:
        print_json({"file": file, "rows": rows})
    else:
        print_table(["Table", "Rows>"], rows.items())
        print(printable(f"Backed up to {file}."))


def restore(
    config_file: ConfigArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `ampherd backup` wrote.")],
    keep_links: Annotated[
        bool,
        typer.Option(
            "--keep-links",
            help="Let the backup's links work again, even any that were revoked after it was made.",
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Add what the store lacks from a backup, and undo nothing. The daemon may go on running."""
    from controller.model.audit import Origin
    from controller.model.time import to_datetime
    from controller.store import restore as restoring
    from controller.store.database import Database
    from controller.store.locks import upgrade_unless_in_use

    config = _config(config_file)
    origin = Origin(to_datetime(time.time()), "command-line")
    with restoring.opened_backup(file) as source, closing(Database(config.store)) as target:
        names = [each.id for each in config.transformer]
        if (aside := restoring.move_aside_if_damaged(target, names, origin)) and not as_json:
            print(printable(f"The store was damaged. It is kept as {aside}, and made anew."))
        upgrade_unless_in_use(target, names)
        done = restoring.restore(source, target, origin, keep_links=keep_links)
    if as_json:
        print_json(asdict(done) | {"damaged_store": aside})
        return
    print_table(["Table", "Rows added>"], done.rows.items())
    print(printable(f"Restored to {target.name}. Every browser must sign in again."))
    if done.open_stays_left_out:
        print(
            f"Stays that were open in the backup are left out, as their cars may have gone: "
            f"{done.open_stays_left_out}."
        )
    if done.new_own_links:
        print(f"Drivers who need to be sent their new link: {done.new_own_links}.")
    if done.needs_new_bay_codes:
        print("The chargers' codes from the time of the backup do not work; print them again.")


def _config(config_file: Path) -> "Config":
    from controller.config import load_config

    config = load_config(config_file)
    if not config.store.is_postgres and config.store.file is None:
        raise InputError(f"{config_file}: store.url: keeps nothing; name a file or a database")
    return config

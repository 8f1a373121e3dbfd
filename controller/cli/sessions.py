"""`ampherd sessions`."""

import io
import sys
from collections import defaultdict
from contextlib import closing
from dataclasses import fields
from datetime import datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.shell import ConfigArgument, JsonOption, print_json, print_table, printable
from controller.model.commands import Receipt
from controller.model.errors import InputError
from controller.model.receipts import ReceiptFilter

if TYPE_CHECKING:
    from controller.config import Config

_COLUMNS = ["transformer", *(each.name for each in fields(Receipt))]


def _day_option(flag: str, text: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d"], metavar="DATE", help=text)


def sessions(
    config_file: ConfigArgument,
    first_day: Annotated[
        datetime | None, _day_option("--from", "Stays that ended on this local day or later.")
    ] = None,
    last_day: Annotated[
        datetime | None, _day_option("--to", "Stays that ended on this local day or earlier.")
    ] = None,
    transformer: Annotated[str | None, typer.Option(help="Only this transformer's.")] = None,
    charger: Annotated[str | None, typer.Option(help="Only this charger's.")] = None,
    driver: Annotated[str | None, typer.Option(help="Only this name's, tag's or id's.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List or export the receipts of finished stays, oldest first."""
    from controller.config import load_config

    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    if first_day and last_day and last_day < first_day:
        raise InputError("--to: is before --from")
    config = load_config(config_file)
    since_s, until_s = _midnight_s(config, first_day, 0), _midnight_s(config, last_day, 1)
    rows = [
        _row(config, name, receipt)
        for name, receipt in reversed(_receipts(config, transformer, driver, since_s, until_s))
        if charger in (None, receipt.charger_id)
    ]
    if as_json:
        print_json({"sessions": rows})
    elif as_csv:
        _print_csv(rows)
    else:
        _print_table(rows)


def _midnight_s(config: "Config", day: datetime | None, days_later: int) -> float | None:
    if day is None:
        return None
    if not 1971 <= day.year <= 2200:
        raise InputError("--from and --to: should lie between the years 1971 and 2200")
    return datetime.combine(day + timedelta(days_later), time(), config.timezone).timestamp()


def _receipts(
    config: "Config",
    transformer: str | None,
    driver: str | None,
    since_s: float | None,
    until_s: float | None,
) -> list[tuple[str, Receipt]]:
    from controller.store.archive import Store
    from controller.store.backup import readable
    from controller.store.database import Database

    with closing(Database(config.store)) as database, readable(database) as source:
        if source is None:
            print(f"no daemon has used the store {database.name} yet", file=sys.stderr)
            return []
        store = Store(source)
        # A transformer that has left the configuration keeps its receipts.
        if transformer is not None and not store.receipts(transformer, limit=1):
            config.transformer_named(transformer)
        return store.find_receipts(ReceiptFilter(transformer, since_s, until_s, driver=driver))


def _row(config: "Config", transformer: str, receipt: Receipt) -> dict[str, Any]:
    row: dict[str, Any] = {name: getattr(receipt, name, transformer) for name in _COLUMNS}
    for name in ("arrival", "departure"):
        row[name] = row[name].astimezone(config.timezone).isoformat(timespec="seconds")
    return row


def _print_csv(rows: list[dict[str, Any]]) -> None:
    from controller.spreadsheet import write_csv

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    write_csv(sys.stdout, _COLUMNS, (row.values() for row in rows))


def _print_table(rows: list[dict[str, Any]]) -> None:
    if rows:
        headers = ["Transformer", "Charger", "Driver", "Arrived", "Left"]
        print_table(
            [*headers, "Energy kWh>", "Short kWh>", "Cost>", "Estimated"],
            (
                [
                    row["transformer"],
                    row["charger_id"],
                    row["driver"] or "",
                    *(row[name][:16].replace("T", " ") for name in ("arrival", "departure")),
                    *(row[name] for name in ("energy_kwh", "shortfall_kwh", "cost")),
                    ", ".join(name for name in ("energy", "price") if row[f"{name}_estimated"]),
                ]
                for row in rows
            ),
        )
    costs: defaultdict[str, float] = defaultdict(float)
    for row in rows:
        costs[row["currency"] or ""] += row["cost"]
    cost = " + ".join(f"{amount:,.2f} {name}".strip() for name, amount in costs.items()) or "0"
    energy_kwh = sum(row["energy_kwh"] for row in rows)
    stays = "1 stay" if len(rows) == 1 else f"{len(rows):,} stays"
    print(printable(f"{stays}, {energy_kwh:,.2f} kWh, cost {cost}"))

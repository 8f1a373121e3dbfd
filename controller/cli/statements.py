"""`ampherd statements`."""

import io
import sys
import time
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.shell import ConfigArgument, JsonOption, print_json, print_table, printable
from controller.model.errors import InputError, Refused

if TYPE_CHECKING:
    from controller.config import Config
    from controller.statements.documents import MonthStatements


def statements(
    config_file: ConfigArgument,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="The last month if left out.")
    ] = None,
    driver: Annotated[str | None, typer.Option(help="Only this name's, tag's or id's.")] = None,
    close: Annotated[
        bool, typer.Option("--close", help="Close the month now, without waiting for corrections.")
    ] = False,
    preview: Annotated[
        bool, typer.Option("--preview", help="Leave the month open, even if closing it is due.")
    ] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_html: Annotated[bool, typer.Option("--html", help="Print a page, one sheet each.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Each driver's month: stays, energy, fee and VAT. A month that is over is closed for good."""
    from controller.config import load_config
    from controller.statements import formats

    if as_csv + as_html + as_json > 1:
        raise InputError("give only one of --csv, --html and --json")
    if close and preview:
        raise InputError("give --close or --preview, not both")
    try:
        found = _read(load_config(config_file), month, driver, close=close, preview=preview)
    except Refused as refusal:
        raise InputError(f"--{refusal}") from None
    for warning in found.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        print_json(found)
    elif as_csv or as_html:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        sys.stdout.write(formats.as_csv(found) if as_csv else formats.as_html(found))
    else:
        _print_table(found)


def _read(
    config: "Config", text: str | None, driver: str | None, *, close: bool, preview: bool
) -> "MonthStatements":
    from controller.logs import configure_logs
    from controller.model.audit import Origin
    from controller.model.drivers import NO_DRIVERS
    from controller.model.time import to_datetime
    from controller.statements.month import Month
    from controller.statements.sums import add_up
    from controller.store.archive import Store
    from controller.store.backup import readable
    from controller.store.database import Database
    from controller.store.locks import upgrade_unless_in_use
    from controller.store.schema import stored_format

    configure_logs("warning")
    now_s = time.time()
    month = Month.of(now_s, config.timezone) + -1 if text is None else Month.parse(text)
    origin = Origin(to_datetime(now_s), "command-line")
    with closing(Database(config.store)) as database:
        if not preview and stored_format(database) is not None:
            upgrade_unless_in_use(database, [each.id for each in config.transformer])
        with readable(database) as source:
            if source is None:
                print(f"no daemon has used the store {database.name} yet", file=sys.stderr)
                return add_up(month, [], NO_DRIVERS, config, now_s)
            store = Store(source)
            if close:
                store.months.close(month, config, origin)
            if preview:
                found = store.months.preview(month, config, now_s)
            else:
                found = store.months.statements(month, config, origin)
    return found if driver is None else found.only(driver, store.drivers.directory)


def _print_table(month: "MonthStatements") -> None:
    names = ["stay_count", "energy_kwh", "energy_cost", "fee", "vat", "total"]
    rows = [
        [name, *(getattr(each, column) for column in names), currency or ""]
        for name, each, currency in (
            *((each.driver, each, each.currency) for each in month.statements),
            *(("All", each, each.currency) for each in month.totals),
        )
    ]
    vat = "Of which VAT>" if month.vat_included else "VAT>"
    if rows:
        print_table(["Driver", "Stays>", "Energy kWh>", "Cost>", "Fee>", vat, "Total>", ""], rows)
    for total in month.totals:
        if total.unassigned_kwh:
            print(f"{total.unassigned_kwh:,.2f} kWh belong to no driver.")
        if rounding := round(total.energy_cost - total.receipts_cost, 4):
            text = f"Rounding each statement adds {rounding:+g} to the receipts' sum"
            print(printable(f"{text} of {total.receipts_cost:,.2f} {total.currency or ''}".strip()))
    if month.closed is not None:
        print(f"{month.month} is closed, and no longer changes.")
    else:
        print(f"{month.month} is still open." if rows else f"{month.month} has no statements.")

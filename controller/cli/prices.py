"""`ampherd prices`."""

import os
import time
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from controller.cli.hints import pairs, with_hint_flags
from controller.cli.shell import JsonOption, print_json, print_table, printable
from controller.inputs.hints import Hints
from controller.model.errors import InputError

if TYPE_CHECKING:
    from controller.inputs.prices.report import PriceReport, Slot

_MOST_SLOTS_LISTED = 100
_MOST_GAPS_LISTED = 10
_MOMENT = "%Y-%m-%d %H:%M %Z"


@with_hint_flags
def prices(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...", help="Files, folders, archives or URLs; or a site's TOML file."
        ),
    ],
    zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="The price zone, where there are several.")
    ] = None,
    auction: Annotated[
        str | None, typer.Option(metavar="NAME", help="The auction, where there are several.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Only such rows. Repeatable.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="TZ", help="The site's zone: for times without offset, and to show."),
    ] = None,
    as_json: JsonOption = False,
    *,
    hints: Hints,
) -> None:
    """Show prices as they were read, or as a site would use them."""
    from controller.config.file import timezone_named
    from controller.inputs.prices.reader import PriceReader
    from controller.inputs.prices.report import price_report
    from controller.inputs.prices.url import TIMEOUT_S, TOKEN_VARIABLE, PriceUrl, is_url

    if any(each.lower().endswith(".toml") and not is_url(each) for each in sources):
        from controller.cli.site_prices import show_site_prices

        if sources[1:] or zone or auction or where or timezone or hints != Hints():
            raise InputError("a configuration sets all that prices need; give it alone")
        show_site_prices(Path(sources[0]), as_json=as_json)
        return
    site_zone = timezone_named(timezone) if timezone else None
    shown_zone = site_zone or hints.file_timezone
    hints = replace(hints, zone=zone, auction=auction, where=pairs("--where", where))
    reader = PriceReader(site_zone, hints)
    names = []
    for source in sources:
        if is_url(source):
            from controller.inputs.prices.download import download

            url = PriceUrl(source.strip(), os.environ.get(TOKEN_VARIABLE, "").strip())
            download(url, reader, time.time(), shown_zone or ZoneInfo("UTC"), TIMEOUT_S)
            names.append(url.host)
        else:
            reader.add_path(Path(source))
            names.append(source)
    report = price_report(reader.result(names), shown_zone, time.time())
    if as_json:
        print_json(report)
    else:
        _print_understood(report)
        print()
        _print_prices(report)


def _print_understood(report: "PriceReport") -> None:
    from controller.inputs.skipped import Skipped
    from controller.inputs.tables.text import listed

    gaps = [f"{gap.start:{_MOMENT}} to {gap.end:{_MOMENT}}" for gap in report.gaps]
    if len(gaps) > _MOST_GAPS_LISTED:
        gaps[_MOST_GAPS_LISTED:] = [f"and {len(gaps) - _MOST_GAPS_LISTED:,} more"]
    repeats = ", repeated every day" * report.repeats_daily
    minutes = listed(f"{each:g}" for each in report.minutes)
    until = ", with no end" if report.is_open_ended else f" to {report.end:{_MOMENT}}{repeats}"
    facts = {
        "Format": [
            f"{', '.join(report.formats)} ({report.files:,} file{'s' * (report.files > 1)})"
        ],
        "Unit": [report.unit],
        "Currency": [report.currency or "not stated"],
        "Zone": [report.zone or "not stated"],
        "Span": [f"{report.start:{_MOMENT}}{until}"],
        "Prices": [f"{len(report.prices):,}" + (f", of {minutes} minutes" if minutes else "")],
        "Gaps": gaps or ["none"],
        "Skipped": [Skipped(report.skipped).describe() or "none"],
        "Notes": report.notes,
    }
    for name, lines in facts.items():
        for index, line in enumerate(lines):
            print(f"{'' if index else name:10}{printable(line)}")


def _print_prices(report: "PriceReport") -> None:
    per_kwh = f"{report.currency}/kWh" if report.currency else "per kWh"
    if len(report.prices) > _MOST_SLOTS_LISTED:
        days = groupby(report.prices, lambda slot: slot.start.date())
        print_table(
            ["Day", "Hours>", "Lowest>", "Mean>", "Highest>"],
            ([day, *_summary(list(slots))] for day, slots in days),
            title=f"Energy, {per_kwh}",
        )
        return
    width = 4 if any(slot.regulation_per_kw_h is not None for slot in report.prices) else 3
    rows = (
        [
            f"{slot.start:{_MOMENT}}",
            "none" if report.is_open_ended and slot is report.prices[-1] else _end(slot),
            f"{slot.energy_per_kwh:.5f}",
            "" if slot.regulation_per_kw_h is None else f"{slot.regulation_per_kw_h:.5f}",
        ][:width]
        for slot in report.prices
    )
    print_table(["Start", "End", f"Energy {per_kwh}>", "Regulation per kW and h>"][:width], rows)


def _end(slot: "Slot") -> str:
    is_long = slot.end.timestamp() - slot.start.timestamp() > 86_400
    return f"{slot.end:{_MOMENT}}" if is_long else f"{slot.end:%H:%M}"


def _summary(slots: "list[Slot]") -> list[str]:
    hours = [(slot.end.timestamp() - slot.start.timestamp()) / 3600 for slot in slots]
    values = [slot.energy_per_kwh for slot in slots]
    mean = sum(value * length for value, length in zip(values, hours, strict=True)) / sum(hours)
    return [f"{sum(hours):g}", *(f"{value:.5f}" for value in (min(values), mean, max(values)))]

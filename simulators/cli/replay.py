"""`ampherd-sim replay`."""

import sys
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from controller.cli.hints import pairs, with_hint_flags
from controller.cli.shell import (
    ConfigArgument,
    JsonOption,
    TransformerOption,
    print_json,
    printable,
)
from controller.inputs.hints import NO_HINTS, Hints
from controller.model.errors import InputError
from controller.model.fields import MAX_CAR_KW, MAX_SITE_KW
from simulators.cli.options import ProcessesOption, ReportOption, numbers, print_tables
from simulators.cli.progress import progress_bar
from simulators.experiments.replay.policy import Heard, Policy

if TYPE_CHECKING:
    from simulators.experiments.replay.comparison import Comparison

_MOST_DAYS = 3660


@with_hint_flags
def replay(
    config_file: ConfigArgument,
    sessions: Annotated[Path, typer.Option(metavar="FILE", help="The charging records.")],
    first_day: Annotated[
        datetime,
        typer.Option("--from", metavar="DATE", formats=["%Y-%m-%d"], help="The first day, local."),
    ],
    days: Annotated[
        int,
        typer.Option(min=1, max=_MOST_DAYS, help="Replay the charges that begin in these days."),
    ],
    max_kw: Annotated[float, typer.Option(metavar="KW", help="The power of each charger.")],
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Only such rows. Repeatable.")
    ] = None,
    capacity_kw: Annotated[
        list[str] | None,
        typer.Option(metavar="KW,...", help="Capacities to try.", show_default="as configured"),
    ] = None,
    policy: Annotated[
        list[Policy] | None, typer.Option(help="Run only this. Repeatable.", show_default="all")
    ] = None,
    stated: Annotated[
        bool, typer.Option("--stated", help="Policies hear the stated departure and energy.")
    ] = False,
    stated_departure: Annotated[
        bool,
        typer.Option("--stated-departure", help="They hear the stated departure and true energy."),
    ] = False,
    stated_nothing: Annotated[
        bool, typer.Option("--stated-nothing", help="Drivers state no departure and no energy.")
    ] = False,
    whole_amperes: Annotated[
        bool,
        typer.Option("--whole-amperes", help="One-phase chargers from 6 A, with the pause rules."),
    ] = False,
    realistic: Annotated[
        bool, typer.Option("--realistic", help="Ordinary cars and meter, in place of ideal ones.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="With --realistic: which cars and meter.")] = 1,
    learn_days: Annotated[
        int, typer.Option(min=0, max=_MOST_DAYS, help="Days before --from that it learns from.")
    ] = 90,
    transformer: TransformerOption = None,
    report: ReportOption = None,
    processes: ProcessesOption = None,
    as_json: JsonOption = False,
    hints: Hints = NO_HINTS,
) -> None:
    """Replay recorded charges through the controller and its rivals, in virtual time."""
    from controller.config import load_config
    from simulators.experiments.replay.comparison import compare
    from simulators.experiments.replay.garage import build_garage
    from simulators.experiments.replay.records import price_warning, read_records
    from simulators.reports.folder import ReportFolder

    flags = {
        Heard.STATED: stated,
        Heard.STATED_DEPARTURE: stated_departure,
        Heard.NOTHING: stated_nothing,
    }
    heard, *others = [each for each, is_given in flags.items() if is_given] or [Heard.TRUTH]
    if others:
        raise InputError(f"give either --{heard} or --{others[0]}, not both")
    if not 0.01 <= max_kw <= MAX_CAR_KW:
        raise InputError(f"--max-kw: must be between 0.01 and {MAX_CAR_KW:,.0f}")
    config = load_config(config_file)
    site = config.transformer_named(transformer)
    capacities_kw = numbers("--capacity-kw", capacity_kw, 0.1, MAX_SITE_KW) if capacity_kw else []
    setup = config.setup(site, config.prices.read(config.timezone))
    learn_s, start_s, end_s = _midnights_s(first_day, [-learn_days, 0, days], config.timezone)
    records, warnings = read_records(
        sessions, config.timezone, pairs("--where", where), hints, (learn_s, start_s, end_s), heard
    )
    garage = build_garage(setup, records, start_s, max_kw, heard, whole_amperes)
    if realistic:
        garage = garage.with_ordinary_devices(seed)
    _warn(*warnings, price_warning(setup.prices, start_s, end_s))
    folder = report and ReportFolder(report)

    has_wishes = any(record.stated_departure_s is not None for record in records)
    is_optional = {
        Policy.CONTINUOUS: not whole_amperes,
        Policy.STATED_NOTHING: has_wishes or heard is not Heard.TRUTH,
    }
    usual = [each for each in Policy if not is_optional.get(each)]
    with progress_bar() as show:
        comparison = compare(
            garage,
            capacities_kw or [site.capacity_kw],
            [each for each in Policy if each in (policy or usual)],
            traced=folder is not None,
            processes=processes,
            scheduler=config.cluster.scheduler,
            progress=lambda share: show(share, f"replaying {len(garage.visits):,} charges"),
        )
    if comparison.refused_messages:
        _warn(f"the controller refused {comparison.refused_messages:,} of the cars' messages")
    if as_json:
        print_json(comparison.document())
    else:
        _print_comparison(comparison)
    if folder:
        from simulators.reports.replay import write_report

        print(f"report: {printable(write_report(folder, comparison))}", file=sys.stderr)


def _midnights_s(day: datetime, days_later: list[int], timezone: ZoneInfo) -> list[float]:
    if not 1981 <= day.year <= 2150:
        raise InputError("--from: must lie between the years 1981 and 2150")
    return [(day.replace(tzinfo=timezone) + timedelta(days=n)).timestamp() for n in days_later]


def _warn(*warnings: str | None) -> None:
    for warning in filter(None, warnings):
        print(f"warning: {printable(warning)}", file=sys.stderr)


def _print_comparison(comparison: "Comparison") -> None:
    from simulators.experiments.replay import summary

    print(f"{summary.period(comparison)}\n")
    print_tables(summary.policy_table(comparison, kw).transposed() for kw in comparison.outcomes)
    findings = summary.findings(comparison, summary.telling_capacity_kw(comparison))
    for line in (*findings, *summary.capacity_answer(comparison)):
        print(printable(line))

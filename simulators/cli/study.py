"""`ampherd-sim study`."""

import sys
from typing import Annotated

import typer

from controller.cli.shell import JsonOption, print_json, printable
from controller.model.errors import InputError
from simulators.cli.options import ProcessesOption, ReportOption, numbers, print_tables
from simulators.cli.progress import progress_bar

_PAPER_FLEETS = "10,20,50,100,200"


def study(
    cars: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N,...", help="Fleet sizes. Sweeps use the largest.", show_default=_PAPER_FLEETS
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="Nights for each case.")] = 10,
    report: ReportOption = None,
    processes: ProcessesOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run the nights on.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Redo the paper's experiments. For a quick look, add --cars 10,20 --seeds 2."""
    from controller.config.cluster import check_scheduler
    from simulators.experiments.study import summary
    from simulators.experiments.study.experiments import GOALS, Design, run_study
    from simulators.reports.folder import ReportFolder

    fleets = numbers("--cars", cars or [_PAPER_FLEETS], 1, 1000)
    if not all(size.is_integer() for size in fleets):
        raise InputError("--cars: must be whole numbers")
    try:
        scheduler = scheduler and check_scheduler(scheduler)
    except ValueError as error:
        raise InputError(f"--scheduler: {error}") from None
    design = Design(sorted(map(int, fleets)), seeds)
    folder = report and ReportFolder(report)
    doing = f"planning {len(design.cases()) * seeds:,} nights"
    with progress_bar() as show:
        result = run_study(design, processes, lambda share: show(share, doing), scheduler)
    if as_json:
        print_json(result.document())
    else:
        print(f"{summary.settings(result)}\n")
        print_tables(summary.fleet_table(result, goal).transposed() for goal in GOALS)
        print_tables([summary.rate_limit_table(result), summary.update_table(result)])
        print(f"Percentages are against unregulated charging.\n{summary.SHORTFALLS}")
        print(summary.STAND_INS)
    if folder:
        from simulators.reports.study import write_report

        print(f"report: {printable(write_report(folder, result))}", file=sys.stderr)

"""`ampherd-sim faults`."""

import os
from functools import partial
from typing import Annotated

import typer

from controller.cli.shell import JsonOption, print_json, print_table
from simulators.cli.progress import progress_bar


def faults(
    nights: Annotated[int, typer.Option(min=1, help="Each has its own site and faults.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="The number of the first night.")] = 1,
    without_limit: Annotated[
        bool, typer.Option("--without-limit", help="Take the dispatcher's limit out; must fail.")
    ] = False,
    without_neutral: Annotated[
        bool, typer.Option("--without-neutral", help="On 3 × 230 V, where currents add as phasors.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Play nights on which everything fails. Exits with 1 if a promise was broken."""
    from concurrent.futures import ProcessPoolExecutor

    from simulators.experiments.faults.judge import Verdict, judge_night

    judge = partial(judge_night, without_limit=without_limit, neutral=not without_neutral)
    total = Verdict()
    with ProcessPoolExecutor(min(nights, os.cpu_count() or 1)) as pool, progress_bar() as report:
        for verdict in pool.map(judge, range(seed, seed + nights)):
            total.add(verdict)
            report(total.nights / nights, f"{total.nights} nights, {len(total.breaches)} breaches")
    if as_json:
        print_json(total)
    else:
        figures = vars(total) | {"breaches": len(total.breaches)}
        print_table(["", ">"], ((name.replace("_", " "), value) for name, value in figures.items()))
        print(*total.breaches[:50], sep="\n")
    if total.breaches:
        raise typer.Exit(1)

"""`python -m benchmarks`."""

import gc
import sys
from typing import Annotated

import psutil
import typer

from benchmarks import (
    browsers,
    crowding,
    history,
    imports,
    memory,
    planning,
    responses,
    scale,
    takeover,
)
from benchmarks.figures import CheckFailed, Figure, Sizes
from benchmarks.report import describe_machine, markdown, stolen_share
from controller.cli.shell import JsonOption, print_json, run_app
from controller.model.errors import InputError

ROWS = {
    "plan": planning.against_dense,
    "crowding": crowding.against_plain,
    "growth": crowding.growth,
    "reaction": responses.reaction,
    "connect": responses.connect,
    "scale": scale.measure,
    "memory": memory.measure,
    "imports": imports.measure,
    "takeover": takeover.measure,
    "browsers": browsers.measure,
    "history": history.measure,
}
_DISTURBING_SHARE = 0.02

app = typer.Typer(pretty_exceptions_enable=False, add_completion=False)


@app.command()
def benchmarks(
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"One of {', '.join(ROWS)}. May be repeated."),
    ] = None,
    cars: Annotated[int, typer.Option(min=2, max=200, help="On each transformer.")] = Sizes.cars,
    transformers: Annotated[
        int, typer.Option(min=1, max=500, help="For scale, memory and takeover.")
    ] = Sizes.transformers,
    duration_s: Annotated[
        float, typer.Option(min=2, max=3600, help="Of scale.")
    ] = Sizes.duration_s,
    rounds: Annotated[
        int, typer.Option(min=1, max=5000, help="Samples of each latency.")
    ] = Sizes.rounds,
    repeats: Annotated[int, typer.Option(min=1, help="Timings of each plan.")] = Sizes.repeats,
    as_json: JsonOption = False,
) -> None:
    """Measure Ampherd against its speed targets. Exits 1 if a row fails its own checks."""
    for name in only or ():
        if name not in ROWS:
            raise InputError(f"--only: there is no row {name!r}; choose from {', '.join(ROWS)}")
    sizes, machine = Sizes(cars, transformers, duration_s, rounds, repeats), describe_machine()
    rows: dict[str, list[Figure]] = {}
    failures: dict[str, str] = {}
    for name in dict.fromkeys(only or ROWS):
        print(f"measuring {name}", file=sys.stderr)
        # Or this process would count its own collections of what is loaded as the daemon's time.
        gc.collect()
        gc.freeze()
        began = psutil.cpu_times()
        try:
            rows[name] = ROWS[name](sizes)
        except CheckFailed as failure:
            failures[name] = str(failure)
            continue
        if (stolen := stolen_share(began)) > _DISTURBING_SHARE:
            for figure in rows[name]:
                figure.detail += f" (disturbed: the host withheld {stolen:.0%} of the cores)"
    if as_json:
        print_json({"machine": machine, "sizes": sizes, "rows": rows, "failures": failures})
    else:
        print(markdown(machine, [figure for row in rows.values() for figure in row], failures))
        if sizes != Sizes():
            print(f"\nThe targets are set for the default sizes. This run had {sizes}.")
    raise typer.Exit(1 if failures else 0)


if __name__ == "__main__":
    run_app(app)

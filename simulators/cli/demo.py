"""`ampherd-sim demo`."""

import contextlib
import os
import sys
import threading
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.run import stop_on_signal
from controller.cli.shell import JsonOption, print_json, print_table
from controller.model.options import Objective
from simulators.cli.progress import progress_bar

if TYPE_CHECKING:
    from simulators.experiments.demo import Demo, DemoResult
    from simulators.plant.plant import Plant

_NIGHT_S = 50.0
# Slow enough to open a driver's page and change something before the car has left.
_LOOPED_NIGHT_S = 300.0


class _Stopped(Exception):
    pass


def demo(
    cars: Annotated[int, typer.Option(min=1, max=1000, help="The size of the fleet.")] = 50,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another fleet.")] = 1,
    objective: Annotated[Objective, typer.Option(help="What to plan for.")] = Objective.COST,
    prices: Annotated[
        Path | None, typer.Option(help="A price file or folder.", show_default="the reference day")
    ] = None,
    zone: Annotated[str | None, typer.Option(help="The price zone, such as CENTRL.")] = None,
    day: Annotated[
        datetime | None,
        typer.Option(
            "--date",
            formats=["%Y-%m-%d"],
            help="The night starts at noon on this day.",
            show_default="the first with prices",
        ),
    ] = None,
    timezone: Annotated[str, typer.Option(help="Where the cars are.")] = "America/New_York",
    capacity_kw: Annotated[float, typer.Option(min=1, help="The transformer's limit.")] = 200,
    seconds: Annotated[
        float | None,
        typer.Option(
            min=0,
            help="The least time a night takes.",
            show_default=f"{_NIGHT_S:g}; {_LOOPED_NIGHT_S:g} with --loop",
        ),
    ] = None,
    realistic: Annotated[
        bool, typer.Option("--realistic", help="Ordinary cars and meter, in place of ideal ones.")
    ] = False,
    loop: Annotated[
        bool, typer.Option("--loop", help="Play night after night, until interrupted.")
    ] = False,
    listen: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT",
            help="Where the pages are served. Beyond loopback, set AMPHERD_WEB__PASSWORD.",
            show_default="a free port on 127.0.0.1",
        ),
    ] = "127.0.0.1:0",
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="A broker.", show_default="embedded")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Play one accelerated night: a broker, the daemon, its pages and a simulated fleet."""
    from controller.config.file import timezone_named
    from controller.inputs.prices.reader import REFERENCE_DAY
    from controller.logs import configure_logs
    from simulators.experiments.demo import Demo, DemoOptions

    configure_logs("error")
    if seconds is None:
        seconds = _LOOPED_NIGHT_S if loop else _NIGHT_S
    night = Demo(
        DemoOptions(
            day=day.date() if day else None,
            timezone=timezone_named(timezone),
            cars=cars,
            seed=seed,
            objective=objective,
            prices=prices or REFERENCE_DAY,
            zone=zone,
            capacity_kw=capacity_kw,
            seconds=seconds,
            realistic=realistic,
            broker_url=broker,
            web_listen=listen,
            web_password=os.environ.get("AMPHERD_WEB__PASSWORD"),
        )
    )
    stop = stop_on_signal() if loop else threading.Event()
    result = None
    with night.daemon.running(), contextlib.suppress(_Stopped):
        print(f"Operator's page: {night.page_url}", file=sys.stderr)
        print(f"{cars} cars, broker at {night.config.broker.address}", file=sys.stderr)
        while loop or result is None:
            result = _play_night(night, stop)
            if not as_json:
                _print_result(result)
    if as_json:
        print_json(result)


def _play_night(night: "Demo", stop: threading.Event) -> "DemoResult":
    with progress_bar() as report:

        def progress(plant: "Plant", share: float) -> None:
            if stop.is_set():
                raise _Stopped
            clock = datetime.fromtimestamp(plant.now_s, night.config.timezone)
            load_kw = plant.feeder.load(None, plant.cars.values(), plant.now_s)[0]
            report(
                share,
                f"{clock:%H:%M}  {len(plant.cars):3} cars connected  {load_kw:5.1f} of "
                f"{night.site.capacity_kw:g} kW  {plant.account.sessions_served} served",
            )

        return night.play_night(progress)


def _print_result(result: "DemoResult") -> None:
    def against(other: float) -> str:
        return f"{(result.cost - other) / abs(other):+.1%}" if other else ""

    print_table(
        ["", "Cost>", "Ampherd against it>"],
        [
            ["Ampherd", result.cost, ""],
            ["Unregulated charging", result.baseline_cost, against(result.baseline_cost)],
            ["Hindsight", result.optimal_cost, against(result.optimal_cost)],
        ],
    )
    print(
        f"\nDrivers served: {result.sessions_served} of {result.sessions}, "
        f"with {result.delivered_kwh:.1f} kWh\n"
        f"Peak load: {result.peak_kw:.1f} of {result.capacity_kw:g} kW; "
        f"overload {result.overload_kwh:.3f} kWh",
        flush=True,
    )

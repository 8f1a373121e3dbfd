"""`ampherd-sim demo`."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.shell import JsonOption, print_json, print_table
from controller.model.options import Objective
from simulators.cli.progress import progress_bar

if TYPE_CHECKING:
    from simulators.demo import DemoResult
    from simulators.plant import Plant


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
    seconds: Annotated[float, typer.Option(min=0, help="The least time a night takes.")] = 50,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="A broker.", show_default="embedded")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Play one accelerated night: a broker, the daemon and a simulated fleet."""
    from controller.config.file import timezone_named
    from controller.inputs.prices import REFERENCE_DAY
    from controller.logs import configure_logs
    from simulators.demo import Demo, DemoOptions

    configure_logs("error")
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
            broker_url=broker,
        )
    )
    with night.daemon.running(), progress_bar() as report:
        print(f"{cars} cars, broker at {night.config.broker.address}", file=sys.stderr)

        def progress(plant: "Plant", share: float) -> None:
            clock = datetime.fromtimestamp(plant.now_s, night.config.timezone)
            load_kw = plant.meter_reading()[2]["power_kw"]
            report(
                share,
                f"{clock:%H:%M}  {len(plant.cars):3} cars connected  "
                f"{load_kw:5.1f} of {capacity_kw:g} kW  {plant.account.sessions_served} served",
            )

        result = night.play_night(progress)
    if as_json:
        print_json(result)
    else:
        _print_result(result)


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
        f"overload {result.overload_kwh:.3f} kWh"
    )

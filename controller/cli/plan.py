"""`ampherd plan`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.shell import JsonOption, print_json, print_table, printable
from controller.model.options import Objective, Scheme, Solver

if TYPE_CHECKING:
    from controller.planning.scenario import PlanResult

_BARS = " ▁▂▃▄▅▆▇█"
_WIDEST_CHART = 48


def plan(
    scenario_file: Annotated[Path, typer.Argument(metavar="SCENARIO", help="The JSON file.")],
    objective: Annotated[
        Objective, typer.Option(help="Least cost for drivers, or most revenue.")
    ] = Objective.COST,
    scheme: Annotated[Scheme, typer.Option(help="What is known in advance.")] = Scheme.STATIC,
    every: Annotated[
        int, typer.Option(min=1, metavar="K", help="With updating: replan at every K-th arrival.")
    ] = 1,
    rescue: Annotated[bool, typer.Option(help="Replan all when a newcomer does not fit.")] = True,
    cost_cap: Annotated[
        str, typer.Option(metavar="baseline|none|minimum|AMOUNT", help="The fleet's cost cap.")
    ] = "baseline",
    solver: Annotated[Solver, typer.Option(help="The solver to try first.")] = Solver.AUTO,
    as_json: JsonOption = False,
) -> None:
    """Plan one scenario. Exits with 3 if a driver is short."""
    from controller.inputs.scenario import load_scenario
    from controller.planning import scenario

    result = scenario.plan(
        load_scenario(scenario_file),
        objective=objective,
        scheme=scheme,
        every=every,
        rescue=rescue,
        cost_cap=cost_cap,
        solver=solver,
    )
    for warning in result.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if as_json:
        print_json(result)
    else:
        _print_result(result)
    if result.shortfall_kwh:
        raise typer.Exit(3)


def _print_result(result: "PlanResult") -> None:
    peak_kw = max((max(each.power_kw) for each in result.schedules), default=0.0)
    print_table(
        ["Task", "kWh>", "Cost>", "Short kWh>", f"Charging from {result.start:%H:%M}"],
        (
            [e.id, e.energy_kwh, e.cost, e.shortfall_kwh or "", _chart(e.power_kw, peak_kw)]
            for e in result.schedules
        ),
    )
    print(
        f"\nCost {result.cost:.2f}, revenue {result.revenue:.2f} "
        f"({result.regulation_revenue:.2f} from regulation), energy {result.energy_kwh:.1f} kWh, "
        f"peak {result.peak_kw:.1f} kW."
    )
    short = sum(bool(each.shortfall_kwh) for each in result.schedules)
    if short:
        print(
            f"Short: {short} of {len(result.schedules)} tasks, by {result.shortfall_kwh:.2f} kWh."
        )


def _chart(power_kw: list[float], peak_kw: float) -> str:
    group = -(-len(power_kw) // _WIDEST_CHART)
    parts = [power_kw[first : first + group] for first in range(0, len(power_kw), group)]
    heights = [sum(part) / len(part) / (peak_kw or 1.0) for part in parts]
    bars = "".join(_BARS[max(round(height * 8), height > 1e-3)] for height in heights)
    return f"|{bars}|" if (sys.stdout.encoding or "").lower().startswith("utf") else ""

"""`ampherd-sim regulation`."""

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.hints import with_hint_flags
from controller.cli.shell import JsonOption, print_json, print_table
from controller.inputs.hints import NO_HINTS, Hints
from simulators.cli.progress import progress_bar


@with_hint_flags
def regulation(
    signal_file: Annotated[
        Path, typer.Argument(metavar="SIGNAL", help="A day of seconds, and values from -1 to 1.")
    ],
    cars: Annotated[int, typer.Option(min=1, max=2000, help="The size of the fleet.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another fleet.")] = 1,
    symmetric: Annotated[bool, typer.Option(help="Offer as much up as down.")] = False,
    whole_amperes: Annotated[
        bool, typer.Option(help="Chargers that give 6 to 19 A, or nothing, with the pause rules.")
    ] = False,
    shift_hours: Annotated[
        float, typer.Option(min=-24, max=24, help="Play the signal this much later.")
    ] = 0.0,
    as_json: JsonOption = False,
    hints: Hints = NO_HINTS,
) -> None:
    """Sell regulation for a night with the paper's fleet, and deliver it to a recorded signal."""
    from zoneinfo import ZoneInfo

    from controller.config.prices import PricesConfig
    from controller.control.aggregator import Setup
    from controller.inputs.loads import read_load
    from controller.inputs.prices.reader import REFERENCE_DAY
    from controller.inputs.regulation import read_signal
    from controller.model.options import LiveOptions, Objective
    from controller.model.site import PHASES, Charger, Transformer
    from simulators.experiments.regulation import follow_signal
    from simulators.plant.visits import paper_fleet

    signal, zone = read_signal(signal_file, hints=hints), ZoneInfo("UTC")
    noon_s = datetime(2020, 7, 22, 12, tzinfo=UTC).timestamp()
    fleet = paper_fleet(cars, seed, noon_s)
    chargers = [
        Charger(id=visit.charger_id, phases=(PHASES[number % 3],))
        for number, visit in enumerate(fleet if whole_amperes else ())
    ]
    setup = Setup(
        Transformer(id="paper", capacity_kw=200, charger=chargers),
        PricesConfig(source=str(REFERENCE_DAY), markup_per_kwh=0.05).read(zone),
        zone,
        LiveOptions(objective=Objective.REVENUE, regulation_symmetric=symmetric),
        read_load(REFERENCE_DAY, timezone=zone),
    )
    with progress_bar() as report:
        result = follow_signal(
            setup,
            fleet,
            signal,
            noon_s + (shift_hours - 12) * 3600,
            lambda share: report(share, "following the signal"),
        )
    if as_json:
        print_json(result)
    else:
        figures = asdict(result) | {"precision": f"{result.precision or 0:.3f}"}
        print_table(["", ">"], ((name.replace("_", " "), value) for name, value in figures.items()))

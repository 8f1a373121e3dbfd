"""`ampherd-sim fleet`."""

from dataclasses import asdict
from typing import Annotated

import typer

from controller.cli.run import stop_on_signal
from controller.cli.shell import (
    ConfigArgument,
    JsonOption,
    TransformerOption,
    print_json,
    print_table,
)
from simulators.cli.progress import progress_bar


def fleet(
    config_file: ConfigArgument,
    cars: Annotated[int, typer.Option(min=1, max=5000, help="The size of the fleet.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another fleet.")] = 1,
    transformer: TransformerOption = None,
    arrive_within_s: Annotated[float, typer.Option(min=0, help="All arrive by then.")] = 10,
    stay_minutes: Annotated[
        float | None, typer.Option(min=0.01, help="Every stay.", show_default="the paper's, 13 h")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(min=0, help="Unplug all after this.", show_default="no limit")
    ] = None,
    meter: Annotated[bool, typer.Option(help="Also play the transformer's meter.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Simulated cars and a meter against a running daemon, in real time."""
    from controller.config import load_config
    from simulators.experiments.live_fleet import LiveFleet

    config = load_config(config_file)
    stay_s = stay_minutes * 60 if stay_minutes else None
    live = LiveFleet(
        config, config.transformer_named(transformer), cars, seed, arrive_within_s, stay_s
    )
    with progress_bar() as report:
        live.run(stop_on_signal(), seconds, meter, report)
    conductor = live.plant.feeder.transformer
    result = asdict(live.plant.account) | {
        "peak_kw": conductor.peak,
        "overload_kwh": conductor.overload_h,
        "setpoints": live.wire.setpoints_received,
        "receipts": len(live.wire.receipts),
    }
    if as_json:
        print_json(result)
    else:
        print_table(["", ">"], result.items())
    live.require_answers()

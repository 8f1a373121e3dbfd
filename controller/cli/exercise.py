"""The `--exercise` of `ampherd check`: choosing the chargers, asking, and the report."""

import sys
from collections.abc import Sequence
from difflib import get_close_matches

from controller.cli.run import stop_on_signal
from controller.cli.shell import print_table, printable
from controller.config import Config
from controller.config.transformer import ChargerConfig
from controller.daemon.startup import duplicate_check
from controller.devices.exercise import ExerciseResult, exercise
from controller.devices.exercise.results import MeterResult, StepResult
from controller.model.errors import InputError, ServiceError

Choice = dict[str, list[ChargerConfig]]
"""By transformer."""


def choose(config: Config, names: Sequence[str]) -> Choice:
    """With no names, every charger that can be exercised."""
    known = {each.id: each for site in config.transformer for each in site.charger}
    for name in names:
        if name not in known:
            likely = "".join(f"; did you mean {e!r}?" for e in get_close_matches(name, known, n=1))
            raise InputError(f"--charger: there is no {name!r} in the configuration{likely}")
    choice = {
        site.id: [c for c in site.charger if c.kind != "native" and c.id in (names or known)]
        for site in config.transformer
    }
    chosen = {each.id for chargers in choice.values() for each in chargers}
    if not chosen or chosen < set(names):
        raise InputError(
            "--exercise: needs a charger whose kind is openevse, go-e, warp, mqtt or ocpp; "
            "a native one cannot be exercised"
        )
    return {name: chargers for name, chargers in choice.items() if chargers}


def run_exercise(
    config: Config, choice: Choice, timeout_s: float, *, ask: bool
) -> list[ExerciseResult]:
    duplicate_check.refuse_duplicate_daemon(config, set())
    if ask:
        _ask(choice)
        duplicate_check.refuse_duplicate_daemon(config, set())
    stop = stop_on_signal()
    return [
        result
        for transformer_id, chargers in choice.items()
        for result in exercise(config, transformer_id, chargers, timeout_s, _say, stop)
    ]


def print_results(results: Sequence[ExerciseResult]) -> None:
    headers = [
        "Limit",
        "Accepted",
        "Drawn A>",
        "Drawn kW>",
        "Car s>",
        "Meter",
        "Meter s>",
        "Change",
    ]
    for result in results:
        print(f"\nExercise of {printable(result.charger)}: {result.verdict}")
        if result.steps:
            print_table(headers, (row for step in result.steps for row in _rows(step)))
        for line in (*result.causes, *(f"note: {note}" for note in result.notes)):
            print(f"  {printable(line)}")


def _ask(choice: Choice) -> None:
    names = ", ".join(each.id for chargers in choice.values() for each in chargers)
    _say(f"This pauses every MQTT and OCPP charger of {', '.join(choice)}, and sets each up")
    _say("as the daemon does. They stay paused until the daemon runs.")
    _say(f"It charges a car for a moment, at up to 4 A above the lowest current, at: {names}.")
    print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise ServiceError("no command was sent; answer y, or pass --yes")


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _rows(step: StepResult) -> list[list[str]]:
    car = [
        f"{step.limit_a} A" if step.limit_a else "pause",
        {True: "yes", False: "no", None: "not read back"}[step.accepted],
        f"{step.drawn_a:.1f}",
        f"{step.drawn_kw:.2f}",
        _seconds(step.car_s),
    ]
    meters = [[each.meter, _seconds(each.shown_s), _change(each)] for each in step.meters]
    first, *others = meters or [["none", "", ""]]
    return [car + first, *([""] * len(car) + each for each in others)]


def _seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.1f}"


def _change(meter: MeterResult) -> str:
    parts = [f"{phase} {amperes:+z.1f} A" for phase, amperes in (meter.change_a or {}).items()]
    if meter.change_kw is not None:
        parts.append(f"{meter.change_kw:+z.2f} kW")
    return ", ".join(parts)

"""Scenario files."""

from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from controller.inputs import limits
from controller.inputs.content import check_json_extent
from controller.inputs.tables.text import read_text
from controller.model.errors import InputError, describe_problems
from controller.model.scenario import Scenario


def load_scenario(path: str | PathLike[str]) -> Scenario:
    """Reads a scenario file. `InputError` names the file, the key and the fix."""
    text = read_text(Path(path))
    check_json_extent(str(path), text, limits.SCENARIO_VALUES)
    try:
        return Scenario.model_validate_json(text)
    except ValidationError as error:
        problems = describe_problems(error)
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from None

"""Ampherd's Python API. The names in `__all__` are stable; everything below them is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller.inputs.scenario import load_scenario
    from controller.model.errors import InputError
    from controller.model.scenario import Scenario, Task
    from controller.planning.scenario import PlanResult, TaskSchedule, plan

__all__ = ["InputError", "PlanResult", "Scenario", "Task", "TaskSchedule", "load_scenario", "plan"]

_HOMES = {
    "InputError": "model.errors",
    "PlanResult": "planning.scenario",
    "Scenario": "model.scenario",
    "Task": "model.scenario",
    "TaskSchedule": "planning.scenario",
    "load_scenario": "inputs.scenario",
    "plan": "planning.scenario",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `ampherd --help` does not load the planner."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

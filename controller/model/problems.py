"""Every kind of problem that a status or an alert can name."""

from typing import NamedTuple


class ProblemKind(NamedTuple):
    title: str
    advice: str = ""
    """What to do, where the problem's own message does not say."""
    is_grave: bool = False
    """Cars do not charge, or the wiring is at risk."""


_READ_LOG = "Read the daemon's log for the cause."

PROBLEM_KINDS = {
    "overload": ProblemKind(
        "Overload",
        "Switch off other loads, and look for a charger that ignores its limit.",
        is_grave=True,
    ),
    "meter-silent": ProblemKind("Meter silent", is_grave=True),
    "meter-wrong": ProblemKind("Meter not believed", is_grave=True),
    "meter-unreadable": ProblemKind(
        "Meter unreadable", "Check the meter, and its table in the configuration."
    ),
    "meter-late": ProblemKind("Meter late"),
    "broker": ProblemKind(
        "Broker lost", "Check that the MQTT broker runs and can be reached.", is_grave=True
    ),
    "control": ProblemKind("Control failing", "Restart the daemon if it lasts.", is_grave=True),
    "charger": ProblemKind("Charger problem"),
    "charger-silent": ProblemKind("Charger silent", "Check its power and network."),
    "charger-removed": ProblemKind("Charger removed", "Check that its car has stopped charging."),
    "overdraw": ProblemKind(
        "Car draws too much", "Check that the charger follows its limit and has no override."
    ),
    "unsteady": ProblemKind("Charging unsteady"),
    "power-reading": ProblemKind("Charger's power reading wrong"),
    "phases-unknown": ProblemKind("Car's phases unknown"),
    "not-drawing": ProblemKind(
        "Car does not charge", "Ask its driver to check the cable and the car's own timer."
    ),
    "short": ProblemKind("Car will be short"),
    "planner": ProblemKind("Planning fails", _READ_LOG),
    "scheduler": ProblemKind("Dask scheduler unusable", "Check the scheduler and its workers."),
    "regulation": ProblemKind("Regulation at risk", "Tell the buyer of the regulation."),
    "prices": ProblemKind("Prices not updated", "Check prices.source with `ampherd prices`."),
    "store": ProblemKind(
        "Store failing",
        "Free the disk or start the database, and do not stop the daemon before that.",
        is_grave=True,
    ),
    "damaged-row": ProblemKind("Stored row damaged", "Bill or repair it by hand."),
    "cluster": ProblemKind("Cluster cannot take over", "Check the database."),
    "config": ProblemKind("Configuration not applied", "Correct the file, and reload again."),
    "restart-needed": ProblemKind("Restart needed"),
    "notify": ProblemKind("Alerts not delivered"),
}


def problem_kind(name: str) -> ProblemKind:
    """A stored problem may be of a kind that this release does not have."""
    return PROBLEM_KINDS.get(name) or ProblemKind(name)

"""When the broker, the daemon, the meter and the rest fail."""

from dataclasses import dataclass
from enum import Enum, auto
from random import Random
from typing import get_args

from simulators.experiments.faults.world import NIGHT_S
from simulators.plant.meter import Failure


class Kind(Enum):
    METER_SILENT = auto()
    METER_WRONG = auto()
    CHARGER_CUT_OFF = auto()
    CHARGER_MUTE = auto()
    SETPOINTS_LOST = auto()
    BROKER_DOWN = auto()
    DAEMON_KILLED = auto()
    DAEMON_STOPPED = auto()
    """By SIGTERM. It comes back with another markup, and with a charger renamed."""
    SOLVER_HANGS = auto()
    SOLVER_DIES = auto()
    DISORDER = auto()
    CLOCK_WRONG = auto()
    FLOOD = auto()
    GRID_LIMIT = auto()


SILENCES_A_CHARGER = {Kind.CHARGER_CUT_OFF, Kind.CHARGER_MUTE}
STOPS_THE_DAEMON = {Kind.DAEMON_KILLED, Kind.DAEMON_STOPPED}
SILENCES_ALL = {Kind.BROKER_DOWN, *STOPS_THE_DAEMON}
# While one of these lasts, a reading cannot be turned into less load in the usual time.
BREAKS_THE_LOOP = {
    Kind.METER_SILENT,
    Kind.METER_WRONG,
    Kind.DISORDER,
    *SILENCES_A_CHARGER,
    *SILENCES_ALL,
}
# A new process has no earlier readings against which to tell a wrong meter from a sound one.
_ONE_AT_A_TIME = {Kind.METER_WRONG, *STOPS_THE_DAEMON}
_APART_S = 150.0


@dataclass(frozen=True)
class Fault:
    kind: Kind
    start_s: float
    end_s: float
    charger_id: str
    circuit_id: str | None
    meter_failure: Failure
    clock_error_s: float
    share: float
    """Of the capacity, for a grid limit."""


def random_faults(
    random: Random, charger_ids: list[str], circuit_ids: list[str | None], start_s: float
) -> list[Fault]:
    """Each kind on two nights in three, for 3 s to 17 minutes. Most of them may overlap."""
    faults: list[Fault] = []
    for kind in Kind:
        at_s = start_s + random.uniform(_APART_S, NIGHT_S * 0.8)
        fault = Fault(
            kind,
            at_s,
            at_s + (3.0 if kind is Kind.FLOOD else 10 ** random.uniform(0.5, 3)),
            random.choice(charger_ids),
            random.choice([None, *circuit_ids]),
            random.choice(get_args(Failure)),
            random.choice([-1, 1]) * random.choice([20, 600, 3600, 86400]),
            random.uniform(0.3, 0.8),
        )
        clashes = kind in _ONE_AT_A_TIME and any(
            each.start_s - _APART_S < fault.end_s and at_s < each.end_s + _APART_S
            for each in faults
            if each.kind in _ONE_AT_A_TIME
        )
        if random.random() < 2 / 3 and not clashes:
            faults.append(fault)
    return faults

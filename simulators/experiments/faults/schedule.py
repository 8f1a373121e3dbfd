"""When the broker, the daemon, the meter and the rest fail."""

from dataclasses import dataclass
from enum import Enum, auto
from random import Random

from simulators.experiments.faults.world import NIGHT_S


class Kind(Enum):
    METER_SILENT = auto()
    METER_REPEATS_OLD_READING = auto()
    CHARGER_CUT_OFF = auto()
    CHARGER_MUTE = auto()
    BROKER_DOWN = auto()
    DAEMON_KILLED = auto()
    SOLVER_HANGS = auto()
    SOLVER_DIES = auto()
    DISORDER = auto()
    CLOCK_WRONG = auto()
    FLOOD = auto()


SILENCES_A_CHARGER = {Kind.CHARGER_CUT_OFF, Kind.CHARGER_MUTE}
# While one of these lasts, a reading cannot be turned into less load in the usual time.
BREAKS_THE_LOOP = {
    Kind.METER_SILENT,
    Kind.METER_REPEATS_OLD_READING,
    Kind.CHARGER_CUT_OFF,
    Kind.BROKER_DOWN,
    Kind.DAEMON_KILLED,
    Kind.DISORDER,
}


@dataclass(frozen=True)
class Fault:
    kind: Kind
    start_s: float
    end_s: float
    charger_id: str
    clock_error_s: float


def random_faults(random: Random, charger_ids: list[str], start_s: float) -> list[Fault]:
    """Every kind once, each lasting from seconds to a quarter of an hour. They may overlap."""
    faults = []
    for kind in Kind:
        at_s = start_s + random.uniform(0, NIGHT_S * 0.75)
        length_s = 10 ** random.uniform(0.5, 3) if kind is not Kind.FLOOD else 3.0
        clock_error_s = random.choice([-1, 1]) * random.choice([20, 600, 3600, 86400])
        faults.append(Fault(kind, at_s, at_s + length_s, random.choice(charger_ids), clock_error_s))
    return faults

"""The setpoints in force, which the next owner renews while it waits to hear every car."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace

from pydantic import TypeAdapter

from controller.model.commands import Setpoint

TOPIC = "forward/setpoints"
SETPOINTS = TypeAdapter(list[Setpoint])


class ActiveSetpoints:
    def __init__(self, setpoints: Iterable[Setpoint] = ()) -> None:
        self._latest: dict[str, tuple[float, Setpoint]] = {}
        for setpoint in setpoints:
            self.add(setpoint)

    def add(self, setpoint: Setpoint) -> None:
        self._latest[setpoint.charger_id] = (time.monotonic(), setpoint)

    def in_force(self, known_since_s: float = -math.inf) -> list[Setpoint]:
        """The setpoints that have not expired, with `valid_for_s` reduced to the time left."""
        now_s = time.monotonic()
        return [
            replace(setpoint, valid_for_s=added_s + setpoint.valid_for_s - now_s)
            for added_s, setpoint in list(self._latest.values())
            if added_s > max(known_since_s, now_s - setpoint.valid_for_s)
        ]

"""What the controller's rivals share: the room on each limit, and a way to send setpoints."""

import math

import numpy as np

from controller.model.connection import ConnectionLimits
from controller.model.site import Transformer
from controller.model.time import Floats
from controller.model.wiring import Wiring
from simulators.plant.car import Car
from simulators.plant.visits import Visit


class SetpointSender:
    def __init__(self, site: Transformer) -> None:
        self._wiring = Wiring(site)
        self._sequence = 0

    def connection(self, visit: Visit) -> ConnectionLimits:
        return self._wiring.connection(visit.charger_id, visit.max_kw, visit.phases)

    def room(self, base_kw: Floats) -> Floats:
        """Constraints by moments: what the base load leaves, spread as in the plant."""
        rows = []
        for limit in self._wiring.limits:
            if limit.circuit is not None:
                base = np.full_like(base_kw, limit.circuit.base_current_a)
            elif limit.phase is not None:
                base = base_kw / 3 * 1000 / self._wiring.transformer.phase_voltage
            else:
                base = base_kw
            rows.append(limit.maximum - base)
        return self._wiring.constraint_room(np.maximum(np.array(rows), 0.0))

    def offer(self, car: Car, power_kw: float, now_s: float) -> None:
        self._sequence += 1
        setpoint = {
            "session": car.visit.session,
            "sequence": self._sequence,
            "power_kw": power_kw,
            "current_a": power_kw / car.kw_per_a if car.kw_per_a else None,
            "valid_for_s": math.inf,
            "fallback_kw": 0.0,
            "fallback_a": 0,
        }
        car.take_setpoint(setpoint, now_s)

"""What energy costs and what regulation capacity earns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from controller.model.curves import Constant, Curve, means_or_estimates
from controller.model.time import Floats


@dataclass(frozen=True)
class Prices:
    energy_per_kwh: Curve
    regulation_per_kw_h: Curve = field(default=Constant(0.0))
    markup_per_kwh: float = 0.0
    currency: str | None = None

    def driver_per_kwh(self, edges_s: Floats) -> Floats:
        """What a driver pays, markup included; estimated where no price is known."""
        return means_or_estimates(self.energy_per_kwh, edges_s) + self.markup_per_kwh

    def regulation(self, edges_s: Floats) -> Floats:
        return means_or_estimates(self.regulation_per_kw_h, edges_s)

    def estimated(self, edges_s: Floats) -> NDArray[np.bool_]:
        return np.isnan(self.energy_per_kwh.means(edges_s))

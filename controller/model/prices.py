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
    grid_fee_per_kwh: Curve = field(default=Constant(0.0))
    export_per_kwh: Curve | None = None
    """What exported energy earns. None leaves solar surplus out of the plan."""
    peak_per_kw: float = 0.0
    """Charged on each month's highest mean load over `peak_interval_s`."""
    peak_interval_s: float = 900.0
    markup_rules: Curve | None = None
    """A markup that changes over time, on top of `markup_per_kwh`."""

    def import_per_kwh(self, edges_s: Floats) -> Floats:
        """What the site pays; estimated where no price is known."""
        fee = means_or_estimates(self.grid_fee_per_kwh, edges_s)
        return means_or_estimates(self.energy_per_kwh, edges_s) + fee

    def driver_per_kwh(self, edges_s: Floats) -> Floats:
        varying = 0.0 if self.markup_rules is None else self.markup_rules.means(edges_s)
        return self.import_per_kwh(edges_s) + self.markup_per_kwh + varying

    def mean_markup_per_kwh(self, edges_s: Floats) -> float:
        varying = 0.0 if self.markup_rules is None else self.markup_rules.means(edges_s[[0, -1]])[0]
        return self.markup_per_kwh + float(varying)

    def solar_saving_per_kwh(self, edges_s: Floats) -> Floats:
        """How much cheaper it is to use surplus than to import."""
        if self.export_per_kwh is None:
            return np.zeros(len(edges_s) - 1)
        return self.import_per_kwh(edges_s) - means_or_estimates(self.export_per_kwh, edges_s)

    def regulation(self, edges_s: Floats) -> Floats:
        return means_or_estimates(self.regulation_per_kw_h, edges_s)

    def estimated(self, edges_s: Floats) -> NDArray[np.bool_]:
        return np.isnan(self.energy_per_kwh.means(edges_s))

"""What the same visits would have cost unregulated, and with perfect knowledge."""

from collections.abc import Sequence

import numpy as np

from controller.model.curves import Curve, means_or_estimates
from controller.model.prices import Prices
from controller.model.time import slot_edges
from controller.planning.problem import Job, Problem
from simulators.plant.visits import Visit


def known_problem(
    visits: Sequence[Visit], capacity_kw: float, base_load_kw: Curve, prices: Prices, slot_s: float
) -> Problem:
    """All visits as one problem, with each car's true departure and need."""
    edges_s = slot_edges(
        min(visit.arrival_s for visit in visits), max(visit.departure_s for visit in visits), slot_s
    )
    return Problem(
        edges_s=edges_s,
        price_per_kwh=prices.driver_per_kwh(edges_s),
        regulation_per_kw_h=prices.regulation(edges_s),
        markup_per_kwh=prices.mean_markup_per_kwh(edges_s),
        room=np.maximum(capacity_kw - means_or_estimates(base_load_kw, edges_s), 0.0)[None, :],
        jobs=tuple(
            Job(visit.session, visit.arrival_s, visit.departure_s, visit.energy_kwh, visit.max_kw)
            for visit in visits
        ),
    )

"""ACN-Sim's two garages, and the same wiring as an installer would configure it."""

import re
from typing import Literal

import numpy as np
from acnportal import acnsim
from acnportal.acnsim.models import get_evse_by_type

from controller.model.site import Charger, Circuit, Primary, Transformer

SiteName = Literal["jpl", "caltech"]

VOLTS = 208
MAX_KW = 32 * VOLTS / 1000
RATED_KW: dict[SiteName, float] = {"jpl": 45 + 150, "caltech": 150}
_PRIMARY_VOLTS = 480
_PHASES_BY_ANGLE = {30: ("L1", "L2"), -90: ("L2", "L3"), 150: ("L3", "L1")}


class _WholeAmperes(acnsim.ChargingNetwork):
    """One row of Caltech's chargers has steps of 8 A. Here it is like all the others."""

    def register_evse(self, evse: acnsim.BaseEVSE, voltage: float, phase_angle: float) -> None:
        like_the_others = get_evse_by_type(evse.station_id, "AeroVironment")
        super().register_evse(like_the_others, voltage, phase_angle)


def network_of(name: SiteName, capacity_kw: float, *, continuous: bool) -> acnsim.ChargingNetwork:
    """JPL's two transformers share the capacity in the ratio of their ratings."""
    kind = acnsim.ChargingNetwork if continuous else _WholeAmperes
    if name == "caltech":
        network = acnsim.sites.caltech_acn(continuous, VOLTS, capacity_kw, kind)
    else:
        share = capacity_kw / RATED_KW[name]
        network = acnsim.sites.jpl_acn(continuous, VOLTS, 45 * share, 150 * share, kind)
    # With today's pandas it is a matrix of objects.
    network.constraint_matrix = network.constraint_matrix.astype(float)
    return network


def configured(network: acnsim.ChargingNetwork, capacity_kw: float) -> Transformer:
    """Each of ACN-Sim's panels and transformers is a circuit. There is no other load."""
    stations = np.array(network.station_ids)
    members: dict[str, set[str]] = {}
    ratings_a: dict[str, float] = {}
    primaries: dict[str, Primary] = {}
    limits = zip(
        network.constraint_index, network.constraint_matrix, network.magnitudes, strict=True
    )
    for label, row, rating_a in limits:
        part = re.sub(r" (I_)?[ABCabc]$", "", label)
        name = re.sub(r"\W+", "-", re.sub("Primary|Secondary", "supply", part))
        if "Primary" in part:
            primaries[name] = Primary(voltage=_PRIMARY_VOLTS, max_current_a=rating_a)
        else:
            members.setdefault(name, set()).update(stations[row != 0].tolist())
            ratings_a[name] = float(rating_a)

    def innermost(inside: set[str]) -> str | None:
        around = (name for name in members if inside < members[name])
        return min(around, key=lambda name: len(members[name]), default=None)

    return Transformer(
        id="garage",
        capacity_kw=capacity_kw,
        voltage=120,
        metered=False,
        circuit=[
            Circuit(
                id=name,
                parent=innermost(members[name]),
                max_current_a=ratings_a[name],
                primary=primaries.get(name),
            )
            for name in members
        ],
        charger=[
            Charger(
                id=name,
                circuit=innermost({name}),
                phases=_PHASES_BY_ANGLE[angle],
                voltage=VOLTS,
                min_current_a=1 if is_continuous else 6,
            )
            for (name, angle), is_continuous in zip(
                network.phase_angles.items(), network.is_continuous, strict=True
            )
        ],
    )

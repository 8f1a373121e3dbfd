"""The values of a smart meter's P1 port, whichever device passes them on."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.devices.meters.meter import LOWEST_LIVE_V, Sample, signed


class P1Phase(NamedTuple):
    """Older meters leave out any of these."""

    power_kw: float | None
    current_a: float | None
    voltage_v: float | None


def p1_sample(
    power_kw: float, phases: Sequence[P1Phase], nominal_v: float, time_s: float | None = None
) -> Sample:
    voltages_v = [phase.voltage_v for phase in phases]
    if [(each or 0) >= LOWEST_LIVE_V for each in voltages_v] == [True, False, True]:
        voltages_v[1] = None  # On 3 × 230 V without a neutral, L2 always reads 0 V.
    currents_a = []
    for phase, volts in zip(phases, voltages_v, strict=True):
        if phase.power_kw is None and phase.current_a is None:
            break
        net_kw = phase.power_kw or 0.0
        # The current is cut to whole amperes, and the power leaves out reactive current.
        amperes = max(abs(phase.current_a or 0.0), abs(net_kw) * 1000 / (volts or nominal_v))
        currents_a.append(signed(amperes, net_kw))
    return Sample(power_kw, currents_a, time_s, voltages_v)

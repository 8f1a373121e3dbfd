"""The base load to plan with."""

import numpy as np

from controller.model.curves import Curve, means_or_estimates
from controller.model.time import HOUR_S, Floats

_RELIEF_LASTS_S = HOUR_S


class BaseLoadForecast:
    """The configured base load, corrected by the latest reading."""

    def __init__(self, expected_kw: Curve) -> None:
        self.expected_kw = expected_kw

    def predict_kw(self, edges_s: Floats, measured_kw: float | None) -> Floats:
        expected_kw = means_or_estimates(self.expected_kw, edges_s)
        if measured_kw is None:
            return expected_kw
        error_kw = measured_kw - float(expected_kw[0])
        if error_kw >= 0:
            # Hoping that extra load will go away is how drivers end up short.
            return expected_kw + error_kw
        fading: Floats = np.exp((edges_s[0] - edges_s[:-1]) / _RELIEF_LASTS_S)
        return expected_kw + error_kw * fading

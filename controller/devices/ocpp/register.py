"""A transaction's energy, from a register whose zero may differ from message to message."""

from dataclasses import dataclass, field

from controller.model.time import HOUR_S

_ROUNDING_KWH = 0.15
_RATE_ALLOWANCE = 1.25
_MOST_ZEROS = 4


@dataclass(slots=True)
class Register:
    """Stations mix lifetime and per-session values, and restart their count at a reboot.

    Each value is therefore read against every zero seen so far. The energy never falls.
    """

    rose_s: float
    energy_kwh: float = 0.0
    zeros_kwh: list[float] = field(default_factory=list)
    """Register values that stand for no energy, the one last used first."""
    start_kwh: float | None = None
    """The zero that the transaction began with."""

    def take(self, value_kwh: float, at_s: float, max_kw: float) -> None:
        if not self.zeros_kwh:
            self.start_kwh = value_kwh - self.energy_kwh
            self.zeros_kwh = [self.start_kwh]
        if value_kwh <= 0:
            return  # What a station sends when it cannot reach its meter.
        most_kwh = _most_kwh(at_s - self.rose_s, max_kw)
        # After the known zeros: a count from plug-in, one restarted just now, and any other.
        candidates = (*self.zeros_kwh, 0.0, -self.energy_kwh)
        zero_kwh = next(
            (
                z
                for z in candidates
                if -_ROUNDING_KWH <= value_kwh - z - self.energy_kwh <= most_kwh
            ),
            value_kwh - self.energy_kwh,
        )
        others = [each for each in self.zeros_kwh if each != zero_kwh]
        self.zeros_kwh = [zero_kwh, *others][:_MOST_ZEROS]
        if value_kwh - zero_kwh > self.energy_kwh + 1e-9:
            self.energy_kwh, self.rose_s = value_kwh - zero_kwh, at_s

    def close(self, value_kwh: float, lasted_s: float, at_s: float, max_kw: float) -> None:
        """Stop less start is the station's own account, and counts wherever it is possible."""
        if self.start_kwh is not None:
            total_kwh = value_kwh - self.start_kwh
            least_kwh = max(self.energy_kwh - _ROUNDING_KWH, 0.0)
            if least_kwh <= total_kwh <= _most_kwh(lasted_s, max_kw):
                self.rose_s = at_s if total_kwh > self.energy_kwh + 1e-9 else self.rose_s
                self.energy_kwh = total_kwh
                return
        self.take(value_kwh, at_s, max_kw)

    def continued(self) -> "Register":
        """Counts on from zero where this one stands."""
        zeros_kwh = [each + self.energy_kwh for each in self.zeros_kwh]
        start_kwh = None if self.start_kwh is None else self.start_kwh + self.energy_kwh
        return Register(self.rose_s, 0.0, zeros_kwh, start_kwh)


def _most_kwh(elapsed_s: float, max_kw: float) -> float:
    return max(elapsed_s, 0.0) / HOUR_S * max_kw * _RATE_ALLOWANCE + _ROUNDING_KWH

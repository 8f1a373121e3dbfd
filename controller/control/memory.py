"""What a transformer has learned and promised beyond its stays. Its fields are a stored format."""

from dataclasses import dataclass, field, replace

from controller.model.history import PastStay


@dataclass(slots=True)
class Commitment:
    """A firm regulation offer, with the running totals that will settle it."""

    start_s: float
    end_s: float
    up_kw: float
    down_kw: float
    price_per_kw_h: float
    called_kwh: float = 0.0
    delivered_kwh: float = 0.0
    error_kwh: float = 0.0
    held_s: float = 0.0
    short_s: float = 0.0
    """The part of `held_s` in which a full call could not have been followed."""


@dataclass(slots=True)
class SiteMemory:
    """Every field has a default, so that a memory stored before a field existed still opens."""

    peaks_kw: dict[str, float] = field(default_factory=dict)
    """The highest mean load of a peak interval, by local month such as 2026-01."""
    stays: list[PastStay] = field(default_factory=list)
    """In order of arrival."""
    base_error_kw: dict[int, float] = field(default_factory=dict)
    """Measured less configured base load, by quarter hour: 0 to 95 on weekdays, then weekends."""
    grid_limits: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """By name: the limit in kW, its start and its end."""
    promises: list[Commitment] = field(default_factory=list)
    has_exported: bool = False
    """The meter has shown export, so a reading below what the cars draw can be right."""

    def snapshot(self) -> "SiteMemory":
        return SiteMemory(
            dict(self.peaks_kw),
            list(self.stays),
            dict(self.base_error_kw),
            dict(self.grid_limits),
            [replace(commitment) for commitment in self.promises],
            self.has_exported,
        )

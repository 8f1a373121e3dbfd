"""What a transformer has learned and promised, beyond its stays. Its fields are a stored format."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class SiteMemory:
    """Every field has a default, so that a memory stored before a field existed still opens."""

    peaks_kw: dict[str, float] = field(default_factory=dict)
    """The highest mean load of a peak interval, by local month such as 2026-01."""

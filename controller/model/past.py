"""What the history keeps, which is a stored format, and how it is read. Times are UTC seconds."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable
from zoneinfo import ZoneInfo

from controller.model.commands import Receipt

SAMPLE_S = 300
DAEMON_SCOPE = "/"
"""Starts the scope of a problem that is no transformer's. No id can contain it."""
NOT_RECORDED = "not-recorded"


@dataclass(slots=True)
class LoadSample:
    """Five minutes of one transformer. Powers are means over the time that they are known for."""

    start_s: int
    recorded_s: float
    metered_s: float
    load_kw: float | None
    peak_kw: float | None
    cars_kw: float
    cars: int
    limit_kw: float
    price_per_kwh: float


@dataclass(frozen=True, slots=True)
class MonthlyLoad:
    month: str
    peak_kw: float | None
    peak_start_s: int | None
    site_kwh: float | None
    recorded_h: float


@dataclass(frozen=True, slots=True)
class MonthlyCharging:
    """The receipts of one month in one currency."""

    month: str
    currency: str | None
    stays: int
    short_stays: int
    energy_kwh: float
    cost: float
    unregulated_cost: float


class StayKey(NamedTuple):
    arrival_s: int
    charger_id: str
    session: str


class Step(NamedTuple):
    """It begins where the one before ends. Its time counts from the arrival."""

    end_s: int
    offered_kwh: float
    drawn_kwh: float
    state: str
    """A setpoint's reason, `charger-silent`, or `not-recorded`."""
    limited_by: str | None = None


class Asked(NamedTuple):
    """The wish from `since_s` on. Both times count from the arrival."""

    since_s: int
    departure_s: int
    wanted_kwh: float
    departure_guessed: bool
    energy_guessed: bool
    charge_now: bool


@dataclass(slots=True)
class Trace:
    asked: list[Asked] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)


@dataclass(slots=True)
class LoggedProblem:
    id: str
    scope: str
    """A transformer's id, or `DAEMON_SCOPE`."""
    kind: str
    charger_id: str | None
    circuit_id: str | None
    message: str
    began_s: float
    ended_s: float | None = None
    times: int = 1
    """A problem that soon comes back stays one entry."""


class Span(NamedTuple):
    """Which entries to read: those of a time, and at most `limit` of the latest."""

    since_s: float | None = None
    until_s: float | None = None
    limit: int | None = None


class StayFilter(NamedTuple):
    charger_id: str | None = None
    session: str | None = None
    is_short: bool = False


class HistoryReader(Protocol):
    """Calls may block, and may raise `ServiceError`."""

    def samples(self, transformer_id: str, since_s: float, until_s: float) -> list[LoadSample]: ...

    def traces(self, transformer_id: str, keys: Collection[StayKey]) -> dict[StayKey, Trace]: ...

    def stays(self, transformer_id: str, span: Span, only: StayFilter) -> list[Receipt]: ...

    def problems(
        self, scope: str, span: Span, *, charger_id: str | None = None, with_daemons: bool = False
    ) -> list[LoggedProblem]: ...

    def months(
        self, transformer_id: str, timezone: ZoneInfo, peak_interval_s: float
    ) -> tuple[list[MonthlyLoad], list[MonthlyCharging]]: ...


@runtime_checkable
class KeepsHistory(Protocol):
    @property
    def history(self) -> HistoryReader: ...

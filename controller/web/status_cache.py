"""Each transformer's latest notices. The control thread writes them, and the web thread reads.

Neither takes a lock. What is stored is immutable, and readers copy a container in one call before
they walk it.
"""

import time

from controller.adapter import Stations
from controller.model.commands import CarPlan, Notice, Receipt, RegulationOffer, SitePlan
from controller.model.connectors import ConnectorStatus
from controller.model.status import CarStatus, Status
from controller.model.time import Clock
from controller.mqtt.transport.connection import Connection
from controller.web.history import LoadHistory
from controller.web.records import WebHub

_CONTROL_STALLED_S = 10.0
_STATUS_STALE_S = 30.0
_SPARE_PLANS = 100
_MOST_RECENT = 250


class TransformerCache:
    """One transformer's latest status, plans and load history."""

    def __init__(self, clock: Clock) -> None:
        self.status: Status | None = None
        self.site_plan = SitePlan(())
        self.offer = RegulationOffer(())
        self.plans: dict[str, CarPlan] = {}
        self.history = LoadHistory()
        self.recent: dict[str, None] = {}
        """Chargers at which a stay has ended, so that the page can show them as free."""
        self.stays_ended = 0
        self.delivered_kwh = 0.0
        self._clock = clock
        self._heard_s = (clock.now().steady_s, time.monotonic())

    def take(self, notice: Notice | Status) -> None:
        match notice:
            case Status():
                self.status = notice
                self._heard_s = (self._clock.now().steady_s, time.monotonic())
                self.history.add(notice)
                # A plan outlives its stay if the receipt was told to another daemon.
                if len(self.plans) > len(notice.cars) + _SPARE_PLANS:
                    self.plans = {plan.charger_id: plan for plan in self.current_plans()}
            case CarPlan():
                self.plans[notice.charger_id] = notice
            case Receipt():
                self.stays_ended += 1
                self.recent.pop(notice.charger_id, None)
                self.recent[notice.charger_id] = None
                if len(self.recent) > _MOST_RECENT:
                    del self.recent[next(iter(self.recent))]
                self.delivered_kwh += max(notice.energy_kwh, 0.0)
                plan = self.plans.get(notice.charger_id)
                if plan is not None and plan.session == notice.session:
                    del self.plans[notice.charger_id]
            case SitePlan():
                self.site_plan = notice
            case RegulationOffer():
                self.offer = notice

    @property
    def age_s(self) -> float:
        """The status's age. A simulated clock jumps, so this is the lower of it and real time."""
        steady_s, real_s = self._heard_s
        return min(self._clock.now().steady_s - steady_s, time.monotonic() - real_s)

    @property
    def is_stale(self) -> bool:
        return self.status is None or self.age_s > _STATUS_STALE_S

    @property
    def cars(self) -> tuple[CarStatus, ...]:
        return self.status.cars if self.status else ()

    def car(self, charger_id: str) -> CarStatus | None:
        return next((car for car in self.cars if car.id == charger_id), None)

    def plan_of(self, car: CarStatus) -> CarPlan | None:
        plan = self.plans.get(car.id)
        return plan if plan is not None and plan.session == car.session else None

    def current_plans(self) -> list[CarPlan]:
        return [plan for car in self.cars if (plan := self.plan_of(car)) is not None]


class StatusCache:
    def __init__(
        self, hub: WebHub, connection: Connection, stations: Stations | None = None
    ) -> None:
        self.hub = hub
        self.stations = stations
        self.connection = connection
        self.transformers = {
            each.id: TransformerCache(hub.clock) for each in hub.config.transformer
        }

    def take(self, transformer_id: str, notice: Notice | Status) -> None:
        self.transformers[transformer_id].take(notice)

    def connectors(self, transformer_id: str) -> list[ConnectorStatus]:
        return self.stations.connectors(transformer_id) if self.stations else []

    def connector(self, transformer_id: str, charger_id: str) -> ConnectorStatus | None:
        found = (each for each in self.connectors(transformer_id) if each.charger == charger_id)
        return next(found, None)

    def why_unhealthy(self) -> list[str]:
        stalled_s = self.hub.seconds_since_control()
        if stalled_s > _CONTROL_STALLED_S:
            return [f"The control loop has not finished a round for {stalled_s:.0f} s."]
        return []

    def why_not_ready(self) -> list[str]:
        """Anyone may read these, so they name no address and no transformer."""
        reasons = self.why_unhealthy()
        if not self.connection.connected.is_set():
            reasons.append("The broker is not connected.")
        if stale := sum(cache.is_stale for cache in self.transformers.values()):
            reasons.append(
                f"No fresh status from {stale} of {len(self.transformers)} transformers."
            )
        return reasons


def short_cars(status: Status) -> list[CarStatus]:
    """The cars that will get less than their drivers asked for. A guessed need never counts."""
    ids = {problem.charger_id for problem in status.health.problems if problem.kind == "short"}
    return [car for car in status.cars if car.id in ids]

"""Prometheus metrics. Labels hold only names from the configuration, so series stay few."""

from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.model.status import Status
from controller.mqtt.native.adapter import Refusals
from controller.web.status_cache import StatusCache, short_cars

_REACTION_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)
_SOLVE_BUCKETS_S = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)

_STATUS_GAUGES: dict[str, tuple[str, Callable[[Status], float | None]]] = {
    "capacity_kw": ("The configured limit", lambda status: status.capacity_kw),
    "grid_limit_kw": ("The grid operator's limit", lambda status: status.grid_limit_kw),
    "load_kw": ("Measured load, cars included", lambda status: status.load_kw),
    "room_kw": ("What the cars may draw together", lambda status: status.room_kw),
    "setpoints_kw": ("What the cars are offered together", lambda status: status.setpoints_kw),
    "price_per_kwh": ("The price now", lambda status: status.price_per_kwh),
    "cars": ("Connected cars", lambda status: len(status.cars)),
    "cars_short": ("Cars that will be short", lambda status: len(short_cars(status))),
    "shortfall_kwh": (
        "What those cars will lack",
        lambda status: sum(car.shortfall_kwh for car in short_cars(status)),
    ),
    "meter_silent": ("The meter is stale", lambda status: status.health.meter == "silent"),
    "chargers_silent": (
        "Chargers whose reports are stale",
        lambda status: sum(car.silent for car in status.cars),
    ),
    "planner_failing": ("Planning fails", lambda status: status.health.planner == "failing"),
    "prices_estimated": (
        "The price now is an estimate",
        lambda status: status.health.prices == "estimated",
    ),
}


class Metrics(Collector):
    def __init__(self, status_cache: StatusCache, refusals: Refusals) -> None:
        self._status_cache = status_cache
        self._refusals = refusals
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self.reaction = Histogram(
            "ampherd_reaction_seconds",
            "From a message to the setpoints that it causes",
            buckets=_REACTION_BUCKETS_S,
            registry=self._registry,
        )
        self.solve = Histogram(
            "ampherd_solve_seconds",
            "From asking for a plan to having it",
            buckets=_SOLVE_BUCKETS_S,
            registry=self._registry,
        )

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status_cache = self._status_cache
        yield GaugeMetricFamily(
            "ampherd_ready", "/readyz answers 200", not status_cache.why_not_ready()
        )
        yield GaugeMetricFamily(
            "ampherd_control_age_seconds",
            "Since the control loop last finished a round",
            status_cache.hub.seconds_since_control(),
        )
        yield GaugeMetricFamily(
            "ampherd_broker_connected",
            "The broker is connected",
            status_cache.connection.connected.is_set(),
        )
        yield from self._from_caches()
        yield from _from_statuses(
            [each.status for each in status_cache.transformers.values() if each.status]
        )

    def _from_caches(self) -> list[Metric]:
        def counter(name: str, meaning: str) -> CounterMetricFamily:
            return CounterMetricFamily(f"ampherd_{name}", meaning, labels=["transformer"])

        age = _gauge("status_age_seconds", "Age of the transformer's snapshot")
        refused = counter("refused_messages", "MQTT messages refused")
        stays = counter("stays", "Stays that have ended")
        delivered = counter("delivered_kwh", "Energy of the stays that have ended")
        for name, cache in self._status_cache.transformers.items():
            age.add_metric([name], cache.age_s)
            refused.add_metric([name], self._refusals.counts[name])
            stays.add_metric([name], cache.stays_ended)
            delivered.add_metric([name], cache.delivered_kwh)
        return [age, refused, stays, delivered]


def _from_statuses(statuses: list[Status]) -> Iterator[Metric]:
    for name, (meaning, value_of) in _STATUS_GAUGES.items():
        gauge = _gauge(name, meaning)
        for status in statuses:
            if (value := value_of(status)) is not None:
                gauge.add_metric([status.transformer], value)
        yield gauge
    usage = _gauge("limit_usage_ratio", "Measured load over its maximum", "limit")
    problems = _gauge("problems", "Problems in the status", "kind")
    for status in statuses:
        for limit in status.limits:
            if limit.measured is not None and limit.maximum:
                usage.add_metric([status.transformer, limit.name], limit.measured / limit.maximum)
        for kind, count in Counter(each.kind for each in status.health.problems).items():
            problems.add_metric([status.transformer, kind], count)
    yield usage
    yield problems


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"ampherd_{name}", meaning, labels=["transformer", *labels])

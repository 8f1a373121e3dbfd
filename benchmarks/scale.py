"""Many transformers on one daemon, in real time, with every car charging and reporting."""

import statistics
import time
from collections import deque
from functools import partial

import psutil

from benchmarks.figures import Figure, Sizes, check, latency
from benchmarks.fleet import CAR_KW, TELEMETRY_S, Garage
from benchmarks.link import Link
from benchmarks.rig import Rig, running_rig
from tests.support import in_hours

_OVERLOAD_SHARE = 0.1
_OVERLOAD_S = 3.0
_LAST_ANSWERS_S = 10.0
_LEAST_CHARGING = 0.85


class _Watch:
    """Once a second: an overload on one transformer, a marker through another, and samples."""

    def __init__(self, rig: Rig, sizes: Sizes) -> None:
        self.is_on = True
        self.markers_sent_s: dict[str, float] = {}
        self.resident_mb: list[tuple[float, float, float]] = []
        self.charging: list[float] = []
        self._rig, self._fleet = rig, rig.fleet
        self._full_kw = sizes.cars * CAR_KW - 0.01
        self._turns = deque(rig.fleet.garages)

    def tick(self) -> None:
        if not self.is_on:
            return
        fleet, rig = self._fleet, self._rig
        groups = ([rig.daemon], rig.daemon.children(recursive=True), [rig.broker])
        self.resident_mb.append(tuple(sum(p.memory_info().rss for p in g) / 1e6 for g in groups))
        self.charging.append(fleet.charging / len(fleet.cars))
        # Only the aggregator knows that no such car is here, so its refusal has passed every queue.
        marker = f"{self._turns[-1].topic}/ev/marker-{len(self.markers_sent_s)}/telemetry"
        self.markers_sent_s[marker] = time.monotonic()
        fleet.link.send(marker, {"power_kw": 1})
        garage = self._turns[0]
        self._turns.rotate(-1)
        if garage.overloaded_s is None and min(garage.drawn_kw, garage.offered_kw) >= self._full_kw:
            fleet.overload(garage, _OVERLOAD_SHARE)
            fleet.link.after(_OVERLOAD_S, partial(self._relieve_once_cut, garage))

    def _relieve_once_cut(self, garage: Garage) -> None:
        if garage.overloaded_s is None:
            self._fleet.relieve(garage)
        else:
            self._fleet.link.after(_OVERLOAD_S, partial(self._relieve_once_cut, garage))

    def is_answered(self) -> bool:
        overloads = any(garage.overloaded_s for garage in self._fleet.garages)
        return not overloads and len(self._fleet.refusals) >= len(self.markers_sent_s)


def _change_the_price(link: Link) -> None:
    """Every car is then planned again at once, as at the start of each slot."""
    dear_hour = {"start": in_hours(6), "end": in_hours(7), "energy_per_kwh": 0.5}
    link.send("ampherd/prices", {"prices": [dear_hour]}, qos=1)


def measure(sizes: Sizes) -> list[Figure]:
    with running_rig(sizes.cars, sizes.transformers) as rig:
        fleet, link, watch = rig.fleet, rig.fleet.link, _Watch(rig, sizes)
        fleet.fill(sizes.cars, at_once=True)
        rig.charge_all()
        rig.settle()
        processes = [rig.daemon, rig.broker, psutil.Process()]
        for process in processes:
            process.cpu_percent()
        link.worst_lag_s, fleet.reports, fleet.plans = 0.0, 0, 0
        link.every(1.0, 0.25, watch.tick)
        link.after(sizes.duration_s / 2, partial(_change_the_price, link))
        link.run_for(sizes.duration_s)
        watch.is_on, reports = False, fleet.reports
        cpu = [process.cpu_percent() for process in processes]
        link.run_for(_LAST_ANSWERS_S, watch.is_answered)
        fleet.expire_all()
        ended_s = time.monotonic()

    cars, charging = len(fleet.cars), statistics.mean(watch.charging)
    least_charging = min(_LEAST_CHARGING, 1 - 1 / sizes.cars)
    check(charging >= least_charging, f"only {charging:.0%} of the cars were charging")
    due = cars * (sizes.duration_s // TELEMETRY_S)
    check(reports >= 0.99 * due, f"the fleet sent {reports} reports of {due:.0f}")
    # What was never answered counts with the time that it was waited for.
    answered_s = {refusal["topic"]: at_s for refusal, at_s in fleet.refusals}
    waits_s = [
        answered_s.pop(topic, ended_s) - at_s for topic, at_s in watch.markers_sent_s.items()
    ]
    check(not answered_s, f"the daemon refused messages on {list(answered_s)[:3]}")
    uncut_s = [ended_s - garage.overloaded_s for garage in fleet.garages if garage.overloaded_s]
    peak_mb = max(watch.resident_mb, key=sum)
    return [
        Figure(
            f"{cars:,} cars on {sizes.transformers} transformers for {sizes.duration_s:g} s: "
            "backlog, as the longest wait of a report",
            1000 * max(waits_s),
            "ms",
            f"median {1000 * statistics.median(waits_s):.1f} ms; "
            f"{reports / sizes.duration_s:,.0f} reports a second; {charging:.1%} of cars charging; "
            f"{fleet.plans:,} new plans",
            at_most=1000,
        ),
        Figure("The same run: expired setpoints", fleet.expired, at_most=0),
        latency("The same run: reaction", fleet.cuts_s + uncut_s, 250),
        Figure(
            "The same run: peak resident memory",
            sum(peak_mb),
            "MB",
            "daemon {:.0f}, workers {:.0f}, broker {:.0f}".format(*peak_mb),
            at_most=1000,
        ),
        Figure(
            "The same run: the daemon's share of one core",
            cpu[0],
            "%",
            f"broker {cpu[1]:.0f} %; load generator {cpu[2]:.0f} %, "
            f"at most {1000 * link.worst_lag_s:.0f} ms late",
        ),
    ]

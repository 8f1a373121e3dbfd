"""Taking in telemetry and meter readings, of which old and overtaken ones never count as fresh."""

from controller.control.billing.bill import PriceBook
from controller.control.estimation.headroom import Headroom
from controller.control.stays.registry import StayRegistry
from controller.model.errors import Refused
from controller.model.events import LoadReading, RegulationSignal, Telemetry
from controller.model.time import Now

_REORDER_WINDOW_S = 300.0


class Readings:
    def __init__(self, registry: StayRegistry, headroom: Headroom) -> None:
        self._registry = registry
        self._headroom = headroom
        self._site = headroom.site
        self._last_loads: dict[str | None, LoadReading] = {}
        self._agreed_offset_s: float | None = None
        self._resumed_s: float | None = None
        self._heard_meter_last = False

    def take_telemetry(
        self, event: Telemetry, book: PriceBook, raises_pending: bool, now: Now
    ) -> bool:
        """True if the dispatcher should look at once."""
        stay = self._registry.find(event.charger_id, event.session)
        if stay is None:
            if event.charger_id in self._registry.stays or event.power_kw <= 0:
                return False
            raise Refused("session: no stay is connected here; send connect first")
        if _is_overtaken(event.time_s, stay.last_report_time_s):
            return False
        age_s = self._age_s(event.time_s, self._site.charger_timeout_s, now)
        draw, now_s = stay.draw, now.steady_s
        low_kw, load_kw = draw.span_kw(now_s)[0], draw.load_kw(draw.offer_kw)
        committed_kw = draw.committed_kw(now_s)
        if self._resumed_s is not None:
            self._heard_meter_last &= draw.heard_s > self._resumed_s
        stay.take_telemetry(event, age_s, book, now, adopt=self._resumed_s is not None)
        stay.last_report_time_s = event.time_s
        if draw.reported_kw < low_kw:
            self._headroom.car_drew_less(stay, low_kw - draw.reported_kw)
        freed = raises_pending and draw.committed_kw(now_s) < committed_kw
        finished = draw.offer_kw > 0 and not stay.remaining_kwh(now)
        return freed or finished or draw.load_kw(draw.offer_kw) > load_kw + 0.05

    def take_load(self, event: LoadReading, now: Now) -> None:
        last = self._last_loads.get(event.circuit_id)
        if _is_overtaken(event.time_s, last.time_s if last else None):
            return
        age_s = self._age_s(event.time_s, self._site.meter_timeout_s, now)
        if event == last:
            return  # The same moment again says nothing about what the cars have done since.
        self._headroom.take_reading(event, now.steady_s - age_s, self._registry.stays.values())
        self._heard_meter_last = True
        if event.time_s is not None:
            self._last_loads[event.circuit_id] = event

    def signal_time_s(self, event: RegulationSignal, now: Now) -> float:
        return now.steady_s - self._age_s(event.time_s, self._site.meter_timeout_s, now)

    def _age_s(self, time_s: float | None, timeout_s: float, now: Now) -> float:
        if time_s is None:
            return 0.0
        # If our clock has been set and the senders disagree, they are judged by the old one.
        offset_s = now.utc_s - now.steady_s
        sender_s = time_s - now.steady_s
        if (
            self._agreed_offset_s is None
            or abs(offset_s - sender_s) <= abs(self._agreed_offset_s - sender_s) + 0.1
        ):
            self._agreed_offset_s = offset_s
        age_s = max(self._agreed_offset_s - sender_s, 0.0)
        if age_s > timeout_s:
            raise Refused(
                f"time: the reading is {age_s:.0f} s old; check the sender's clock and ours"
            )
        return age_s

    def resume(self, now: Now) -> None:
        self._resumed_s = now.steady_s if self._registry.stays else None

    def is_resuming(self, now: Now, *, give_up: bool) -> bool:
        """After a restart, cars keep their last setpoints for the moment it takes to hear them.

        Acting at once, knowing nothing, would pause them all. An overload ends the wait.
        """
        if self._resumed_s is None:
            return False
        stays = self._registry.stays.values()
        heard_meter = self._heard_meter_last or not self._site.metered
        unheard = [stay for stay in stays if stay.draw.heard_s <= self._resumed_s]
        informed, patience_s = heard_meter and not unheard, self._site.meter_timeout_s / 2
        if self._headroom.meter_state(now) == "ok" and not any(s.draw.expires for s in unheard):
            # Hardware that holds its limit loses nothing by waiting, and may report seldom.
            patience_s = max(patience_s, 0.6 * self._site.charger_timeout_s)
        waited = now.steady_s - self._resumed_s >= patience_s
        if not (informed or waited or give_up or self._headroom.is_overloaded(now)):
            return True
        self._resumed_s = None
        for stay in stays:
            stay.draw.doubt_delivery(now.steady_s)
        return False


def _is_overtaken(time_s: float | None, latest_s: float | None) -> bool:
    """A sender whose time falls back by more than the window has had its clock set."""
    return time_s is not None and latest_s is not None and 0 < latest_s - time_s < _REORDER_WINDOW_S

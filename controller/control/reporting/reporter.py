"""Which plans, offers and records are due to be told or stored."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.control.billing.bill import PriceBook
from controller.control.estimation.room import Room
from controller.control.memory import SiteMemory
from controller.control.reporting import notices
from controller.control.reporting.shortfall import expected_shortfall_kwh, hindrance
from controller.control.scheduling.problem_builder import ProblemBuilder
from controller.control.stays.record import StayRecord
from controller.control.stays.stay import SEQUENCES_SINCE_STORED, Stay
from controller.model.commands import CarPlan, RegulationOffer, SitePlan
from controller.model.status import Alert
from controller.model.time import Now

_CHECKPOINT_S = 60.0
_MEMORY_CHECKPOINT_S = 900.0
_SURELY_STOPPED_S = 1200.0
"""A stay that still needs energy is stored more often than this, with each new plan."""
_PLANS_PER_STEP = 5
_EXCESS_STEP_KW = 0.1
_MENTIONED_FOR_S = 900.0


class _Saved(NamedTuple):
    """When a stay was last looked at, and what the store has of it."""

    checked_s: float = -math.inf
    excess_kw: float = 0.0
    fallback_kw: float = 0.0
    sequence: int = 0
    state: object = None


_UNSAVED = _Saved()


class Reporter:
    def __init__(
        self,
        stays: Mapping[str, Stay],
        builder: ProblemBuilder,
        memory: SiteMemory,
        timezone: ZoneInfo,
    ) -> None:
        self._stays = stays
        self._builder = builder
        self._memory = memory
        self._timezone = timezone
        self._plans_to_tell: dict[str, None] = {}
        self._site_told_in_slot: int | None = None
        self._offer_told: RegulationOffer | None = None
        self._saved: dict[str, _Saved] = {}
        self._noted_s: dict[str, float] = {}
        self._told_short: dict[str, bool] = {}
        self._mentions: list[tuple[float, Alert]] = []
        self._memory_saved: tuple[float, float] = (-math.inf, 0.0)

    @property
    def has_more(self) -> bool:
        return bool(self._plans_to_tell)

    def plans_changed(self, stays: Iterable[Stay]) -> None:
        self._plans_to_tell.update(dict.fromkeys(stay.id for stay in stays))
        self._site_told_in_slot = None

    def tell_all_again(self) -> None:
        self.plans_changed(stay for stay in self._stays.values() if stay.plan_is_current)
        self._offer_told = None

    def save_now(self, stay: Stay) -> None:
        self._saved.pop(stay.id, None)

    def save_memory_now(self) -> None:
        self._memory_saved = (-math.inf, 0.0)

    def forget(self, stay: Stay) -> None:
        self._saved.pop(stay.id, None)
        self._plans_to_tell.pop(stay.id, None)
        self._noted_s.pop(stay.id, None)
        self._told_short.pop(stay.id, None)
        self._site_told_in_slot = None

    def mention(self, alert: Alert, now: Now) -> None:
        """Shows something that has happened in the statuses of the next minutes."""
        self._mentions.append((now.steady_s + _MENTIONED_FOR_S, alert))

    def mentions(self, now: Now) -> list[Alert]:
        return [alert for until_s, alert in self._mentions if now.steady_s < until_s]

    def notices_due(
        self, book: PriceBook, room: Room, now: Now
    ) -> Iterator[CarPlan | RegulationOffer | SitePlan]:
        # Plans go out a few at a time, so that a reading never queues behind hundreds of them.
        for charger_id in list(islice(self._plans_to_tell, _PLANS_PER_STEP)):
            del self._plans_to_tell[charger_id]
            plan = notices.car_plan(self._stays[charger_id], book, self._timezone, now)
            self._told_short[charger_id] = plan.shortfall_kwh > 0
            yield plan
        slot = int(now.utc_s // self._builder.options.slot_s)
        if slot != self._site_told_in_slot and not self.has_more:
            self._site_told_in_slot = slot
            yield notices.site_plan(self._stays.values(), self._builder, book, room, now)
            offer, told = self._builder.market.offer(now), self._offer_told
            self._offer_told = offer
            if offer != told:
                yield offer

    def records_due(self, book: PriceBook, room: Room, now: Now) -> list[StayRecord | SiteMemory]:
        reports: list[StayRecord | SiteMemory] = []
        for stay in self._stays.values():
            saved = self._saved.get(stay.id, _UNSAVED)
            excess_kw, offers = stay.timeline.excess.kw, stay.offers
            # After a crash, the next process must allow for these from its first setpoint.
            has_outgrown = (
                excess_kw > saved.excess_kw + _EXCESS_STEP_KW
                or offers.fallback_kw > saved.fallback_kw
                or offers.sequence > saved.sequence + SEQUENCES_SINCE_STORED * 0.9
            )
            if has_outgrown or now.steady_s - saved.checked_s >= _CHECKPOINT_S:
                self._note_hindrance(stay, room, now)
                stay.note_prices(book, now)
                self._tell_if_now_short(stay, now)
                record, fallback_kw = stay.record, max(offers.fallback_kw, offers.held_fallback_kw)
                billed = (
                    record.bill.cost,
                    record.bill.energy_kwh,
                    record.meter.power_kw,
                    len(record.bill.periods),
                )
                state = (billed, record.plan, record.wish, record.phases, excess_kw, fallback_kw)
                sequence = saved.sequence
                if has_outgrown or state != saved.state:
                    reports.append(stay.snapshot())
                    sequence = offers.sequence
                self._saved[stay.id] = _Saved(now.steady_s, excess_kw, fallback_kw, sequence, state)
        saved_s, saved_peak_kw = self._memory_saved
        peak_kw = sum(self._memory.peaks_kw.values()) if book.prices.peak_per_kw else 0.0
        pressing = peak_kw != saved_peak_kw or self._memory.promises
        if now.steady_s - saved_s >= (_CHECKPOINT_S if pressing else _MEMORY_CHECKPOINT_S):
            self._memory_saved = (now.steady_s, peak_kw)
            reports.append(self._memory.snapshot())
        return reports

    def _tell_if_now_short(self, stay: Stay, now: Now) -> None:
        """A car may prove as slow as its plan has guessed, which brings no new plan."""
        plan, is_untold = stay.record.plan, self._told_short.get(stay.id) is False
        if is_untold and plan and plan.shortfall_kwh and expected_shortfall_kwh(stay, now) > 0.01:
            self._plans_to_tell[stay.id] = None

    def _note_hindrance(self, stay: Stay, room: Room, now: Now) -> None:
        """About once a minute, which is enough to name the main reason for a shortfall."""
        last_s, stored_s = self._noted_s.get(stay.id), stay.record.missed_until_s
        self._noted_s[stay.id] = now.steady_s
        if last_s is not None:
            stay.note_missed(hindrance(stay, room, now), now.steady_s - last_s, now)
        elif stored_s is not None and now.utc_s - stored_s > _SURELY_STOPPED_S:
            stay.note_missed("daemon-stopped", now.utc_s - stored_s, now)
        else:
            stay.note_missed(None, 0.0, now)

"""Which plans, offers and records are due to be told or stored."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice
from zoneinfo import ZoneInfo

from controller.control.billing.bill import PriceBook
from controller.control.memory import SiteMemory
from controller.control.reporting import notices
from controller.control.scheduling.problem_builder import ProblemBuilder
from controller.control.stays.record import StayRecord
from controller.control.stays.stay import Stay
from controller.model.commands import CarPlan, RegulationOffer, SitePlan
from controller.model.time import Now

Report = CarPlan | RegulationOffer | SitePlan | StayRecord | SiteMemory

_CHECKPOINT_S = 60.0
_MEMORY_CHECKPOINT_S = 900.0
_PLANS_PER_STEP = 5
_SURPLUS_STEP_KW = 0.1


class Reporter:
    def __init__(
        self,
        stays: Mapping[str, Stay],
        problem_builder: ProblemBuilder,
        memory: SiteMemory,
        timezone: ZoneInfo,
    ) -> None:
        self._stays = stays
        self._problem_builder = problem_builder
        self._memory = memory
        self._timezone = timezone
        self._plans_to_tell: dict[str, None] = {}
        self._site_told_in_slot: int | None = None
        self._offer_told: RegulationOffer | None = None
        self._saved: dict[str, tuple[float, object]] = {}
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
        self._site_told_in_slot = None

    def due(self, book: PriceBook, now: Now) -> list[Report]:
        reports: list[Report] = []
        # Plans go out a few at a time, so that a reading never queues behind hundreds of them.
        for charger_id in list(islice(self._plans_to_tell, _PLANS_PER_STEP)):
            del self._plans_to_tell[charger_id]
            reports.append(notices.car_plan(self._stays[charger_id], book, self._timezone, now))
        slot = int(now.utc_s // self._problem_builder.options.slot_s)
        if slot != self._site_told_in_slot and not self.has_more:
            self._site_told_in_slot = slot
            reports.append(
                notices.site_plan(self._stays.values(), self._problem_builder, book, now)
            )
            offer = self._problem_builder.market.offer(now)
            if offer != self._offer_told:
                reports.append(offer)
            self._offer_told = offer
        return reports + self._checkpoints(book, now)

    def _checkpoints(self, book: PriceBook, now: Now) -> list[Report]:
        reports: list[Report] = []
        for stay in self._stays.values():
            saved_s, saved_state = self._saved.get(stay.id, (-math.inf, None))
            record, surplus_kw = stay.record, stay.draw.surplus_kw
            # After a crash, the next offer must already allow for what the car takes beyond it.
            overdraws_more = surplus_kw > record.surplus_kw + _SURPLUS_STEP_KW
            if overdraws_more or now.steady_s - saved_s >= _CHECKPOINT_S:
                record.surplus_kw, bill = surplus_kw, record.bill
                state = (bill.cost, bill.energy_kwh, record.plan, record.wish, surplus_kw)
                self._saved[stay.id] = (now.steady_s, state)
                if state != saved_state:
                    reports.append(stay.snapshot())
        saved_s, saved_peak_kw = self._memory_saved
        peak_kw = sum(self._memory.peaks_kw.values()) if book.prices.peak_per_kw else 0.0
        pressing = peak_kw != saved_peak_kw or self._memory.promises
        if now.steady_s - saved_s >= (_CHECKPOINT_S if pressing else _MEMORY_CHECKPOINT_S):
            self._memory_saved = (now.steady_s, peak_kw)
            reports.append(self._memory.snapshot())
        return reports

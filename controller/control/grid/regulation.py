"""Regulation that is sold: offers, their firmness, the baseline, and the grid's calls."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from controller.control.estimation.sender_clock import SenderClock
from controller.control.grid.settlement import Sample, Score, called_kw
from controller.control.grid.usual_calls import UsualCalls
from controller.control.memory import Commitment
from controller.control.stays.stay import Stay
from controller.model.commands import OfferSlot, RegulationOffer, Settlement
from controller.model.events import RegulationSignal
from controller.model.options import LiveOptions
from controller.model.prices import Prices
from controller.model.time import HOUR_S, Floats, Now, to_datetime
from controller.planning.problem import Market

_SIGNAL_LASTS_S = 30.0
_BECOMES_FIRM_S = 30.0
"""A plan that is made at a block's deadline must still offer it."""
_SMALLEST_OFFER_KW = 0.1
_NARROWEST_IN_LOWEST_RATES = 5.0
_NARROWEST_SHARE_OF_PLAN = 0.2
_ROUNDING_IN_LOWEST_RATES = 0.75
# Plans keep a wide margin, which an hour of one-sided calls uses up.
_AT_RISK_BELOW = 0.5


class Call(NamedTuple):
    """What the cars are to draw together: now, and under a full call either way."""

    target_kw: float
    lowest_kw: float
    highest_kw: float


def sells_until_s(stay: Stay) -> float:
    """What a call takes from a car in its last hour could not be made up."""
    wish = stay.record.wish
    return 0.0 if wish.charge_now or wish.cost_cap is not None else wish.departure_s - HOUR_S


class RegulationMarket:
    def __init__(
        self, options: LiveOptions, commitments: list[Commitment], timeout_s: float
    ) -> None:
        """Keeps `commitments` up to date."""
        self.options = options
        self.commitments = commitments
        self.at_risk: list[Commitment] = []
        """Firm offers that the latest plan cannot honour."""
        self._by_slot_kw: dict[int, list[float]] = {}
        self._capacity_kw: dict[int, tuple[float, float]] = {}
        self._clock = SenderClock(timeout_s, trusts_first=False)
        self._signal = (0.0, -math.inf)
        self._usual = UsualCalls()
        self._planned_calls = self._usual.shares
        """The usual calls up and down, whose energy is part of the planned rates."""
        self._lowest_rate_kw = self._granularity_kw = 0.0
        self._sample: Sample | None = None
        self._score = Score()

    def take_signal(self, event: RegulationSignal, now: Now) -> None:
        if (age_s := self._clock.age_s(event.time_s, now)) is not None:
            self._signal = (event.value, now.steady_s - age_s)

    def commitment_at(self, utc_s: float) -> Commitment | None:
        return next((each for each in self.commitments if each.start_s <= utc_s < each.end_s), None)

    def baseline_kw(self, utc_s: float) -> float:
        """What the cars draw together without a call. It moves only with the plan."""
        planned_kw = self._by_slot_kw.get(int(utc_s // self.options.slot_s), [0.0])[0]
        commitment = self.commitment_at(utc_s)
        if commitment is None or not self.options.pools_regulation:
            return planned_kw
        up, down = self._planned_calls
        baseline_kw = planned_kw + up * commitment.up_kw - down * commitment.down_kw
        # Plans count in parts of a charger, and the pool must run whole ones. The only room for
        # that is the reserve above the offer down.
        reserve_kw = commitment.down_kw * (1 / self.options.regulation_share - 1)
        rounding_kw = min(_ROUNDING_IN_LOWEST_RATES * self._lowest_rate_kw, reserve_kw)
        return max(baseline_kw, 0.0) + rounding_kw

    def call(self, now: Now) -> Call | None:
        """None outside the hours with a firm offer."""
        if (commitment := self.commitment_at(now.utc_s)) is None:
            return None
        baseline_kw = self.baseline_kw(now.utc_s)
        return Call(
            baseline_kw - called_kw(commitment, self._value(now)),
            baseline_kw - commitment.up_kw,
            baseline_kw + commitment.down_kw,
        )

    def take_plans(self, stays: Collection[Stay], now: Now) -> None:
        """Sums the cars' parts; a block can hold only the least of its slots."""
        self._by_slot_kw = {}
        lowest_kw = sum(stay.connection.min_kw for stay in stays)
        highest_kw, cars = sum(stay.usable_kw for stay in stays), max(len(stays), 1)
        self._lowest_rate_kw = lowest_kw / cars
        one_car_kw = max(_NARROWEST_IN_LOWEST_RATES * lowest_kw, highest_kw) / cars
        # A site with very few cars may still sell half of their range.
        self._granularity_kw = min(one_car_kw, (highest_kw - lowest_kw) / 2)
        for stay in stays:
            for slot, rates_kw in self._planned_kw(stay, now):
                total = self._by_slot_kw.setdefault(slot, [0.0, 0.0, 0.0])
                total[0] += rates_kw[0]
                total[1] += rates_kw[1]
                total[2] += rates_kw[2]
        per_block = round(self.options.block_s / self.options.slot_s)
        present = int(now.utc_s // self.options.slot_s)
        self._capacity_kw = {}
        for block in sorted({slot // per_block for slot in self._by_slot_kw if slot >= present}):
            slots = range(max(block * per_block, present), (block + 1) * per_block)
            totals = [self._by_slot_kw.get(slot, [0.0] * 3) for slot in slots]
            self._capacity_kw[block] = (min(t[1] for t in totals), min(t[2] for t in totals))
        self.at_risk = [each for each in self.commitments if not self._can_honour(each)]

    def offer(self, now: Now) -> RegulationOffer:
        block_s = self.options.block_s
        rows = [(each.start_s, each.up_kw, each.down_kw, True) for each in self.commitments]
        rows += [
            (block * block_s, *self._worth_offering_kw(block), False)
            for block in self._capacity_kw
            if block * block_s > self._firm_until_s(now)
        ]
        return RegulationOffer(
            tuple(
                OfferSlot(
                    to_datetime(start_s), to_datetime(start_s + block_s), up_kw, down_kw, firm
                )
                for start_s, up_kw, down_kw, firm in rows
                if up_kw or down_kw
            )
        )

    def make_firm(self, prices: Prices, then_s: float, now: Now) -> bool:
        """Commits the blocks whose deadline has passed since `then_s`. True if there is one."""
        block_s, lead_s = self.options.block_s, self.options.regulation_firm_minutes * 60
        made = False
        for block in self._capacity_kw:
            start_s = block * block_s
            if then_s < start_s - lead_s <= now.utc_s and self.commitment_at(start_s) is None:
                price = float(prices.regulation(np.array([start_s, start_s + block_s]))[0])
                up_kw, down_kw = self._worth_offering_kw(block)
                if up_kw or down_kw:
                    self.commitments.append(
                        Commitment(start_s, start_s + block_s, up_kw, down_kw, price)
                    )
                    made = True
        return made

    def market(self, edges_s: Floats, now: Now) -> Market:
        numbers, block = np.unique(edges_s[:-1] // self.options.block_s, return_inverse=True)
        starts_s = numbers * self.options.block_s
        commitments = [self.commitment_at(start_s) for start_s in starts_s]
        # Plans hold the same reserve above a commitment as when it was made.
        firm_kw = np.array([(each.up_kw, each.down_kw) if each else (0, 0) for each in commitments])
        share, self._planned_calls = self.options.regulation_share, self._usual.shares
        return Market(
            block,
            is_firm=firm_kw.any(axis=1) | (starts_s <= self._firm_until_s(now) - _BECOMES_FIRM_S),
            firm_up_kw=firm_kw[:, 0] / share,
            firm_down_kw=firm_kw[:, 1] / share,
            symmetric=self.options.regulation_symmetric,
            called_up=self._planned_calls[0] * share,
            called_down=self._planned_calls[1] * share,
        )

    def meter(self, stays: Collection[Stay], room_kw: float, now: Now) -> list[Settlement]:
        """Scores the time since the last call, and settles the blocks that have ended."""
        if self._sample is not None:
            seconds = self._score.add(self._sample, now)
            self._usual.observe(self._sample.value, seconds, is_heard=self._is_heard(now))
        self._sample = None
        if (current := self.commitment_at(now.utc_s)) is not None:
            baseline_kw = self.baseline_kw(now.utc_s)
            response_kw = baseline_kw - sum(stay.timeline.reported_kw for stay in stays)
            most_kw = min(sum(s.usable_kw for s in stays if s.remaining_kwh(now)), room_kw)
            reach_kw = (baseline_kw, most_kw - baseline_kw)
            response_kw *= self._is_heard(now)
            self._sample = Sample(now, current, self._value(now), response_kw, reach_kw)

        ended = [each for each in self.commitments if each.end_s <= now.utc_s]
        if ended:
            self.commitments[:] = [each for each in self.commitments if each not in ended]
            self.at_risk = [each for each in self.at_risk if each not in ended]
        return [self._score.settle(each) for each in ended]

    def _is_heard(self, now: Now) -> bool:
        return now.steady_s - self._signal[1] <= _SIGNAL_LASTS_S

    def _value(self, now: Now) -> float:
        return self._signal[0] if self._is_heard(now) else 0.0

    def _planned_kw(self, stay: Stay, now: Now) -> Iterator[tuple[int, tuple[float, ...]]]:
        """By slot: the car's rate, and what it adds to the capacity up and down."""
        plan, connection = stay.record.plan, stay.connection
        if plan is None:
            return
        rows = enumerate(zip(plan.power_kw, plan.up_kw, plan.down_kw, strict=True), plan.first_slot)
        if self.options.pools_regulation:
            # Another car of the pool takes the part of one that the calls have filled.
            yield from rows
            return
        for slot, (power_kw, up_kw, down_kw) in rows if stay.remaining_kwh(now) else ():
            if connection.min_kw:
                running = power_kw >= connection.min_kw - 1e-3
                up_kw = running * min(up_kw, max(power_kw - connection.min_kw, 0.0))
                down_kw = running * max(connection.round_down(power_kw + down_kw) - power_kw, 0.0)
            yield slot, (power_kw, up_kw, down_kw)

    def _firm_until_s(self, now: Now) -> float:
        return now.utc_s + self.options.regulation_firm_minutes * 60

    def _worth_offering_kw(self, block: int) -> tuple[float, float]:
        up_kw, down_kw = (
            round(kw * self.options.regulation_share, 3) if kw >= _SMALLEST_OFFER_KW else 0.0
            for kw in self._capacity_kw[block]
        )
        if self.options.regulation_symmetric:
            up_kw = down_kw = min(up_kw, down_kw)
        return (up_kw, down_kw) if up_kw + down_kw >= self._narrowest_kw(block) else (0.0, 0.0)

    def _narrowest_kw(self, block: int) -> float:
        """A narrower band would be lost in whole amperes and in the cars' errors."""
        first = round(block * self.options.block_s / self.options.slot_s)
        planned_kw = self._by_slot_kw.get(first, [0.0])[0]
        return max(self._granularity_kw, _NARROWEST_SHARE_OF_PLAN * planned_kw)

    def _can_honour(self, commitment: Commitment) -> bool:
        up_kw, down_kw = self._capacity_kw.get(
            round(commitment.start_s / self.options.block_s), (0, 0)
        )
        return (
            up_kw >= _AT_RISK_BELOW * commitment.up_kw
            and down_kw >= _AT_RISK_BELOW * commitment.down_kw
        )

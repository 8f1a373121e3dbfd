"""Merging new prices into those that are known."""

from dataclasses import dataclass

import numpy as np

from controller.config.prices import Market
from controller.model.curves import Curve, Series
from controller.model.time import Floats


@dataclass(frozen=True)
class Patched:
    """A curve that is known for all time, with other values for some of it."""

    base: Curve
    patch: Series

    def means(self, edges_s: Floats) -> Floats:
        knots_s = np.concatenate([self.patch.starts_s, self.patch.ends_s])
        cuts_s = np.union1d(edges_s, knots_s[(knots_s > edges_s[0]) & (knots_s < edges_s[-1])])
        patched = self.patch.means(cuts_s)
        values = np.where(np.isnan(patched), self.base.means(cuts_s), patched)
        firsts = np.searchsorted(cuts_s, edges_s[:-1])
        means: Floats = np.add.reduceat(values * np.diff(cuts_s), firsts) / np.diff(edges_s)
        return means


def laid_over(old: Market, new: Market) -> Market:
    """The new prices where there are any, and the old ones elsewhere."""
    return Market(
        _laid_over(old.energy_per_kwh, new.energy_per_kwh),
        _laid_over(old.regulation_per_kw_h, new.regulation_per_kw_h),
        new.currency or old.currency,
    )


def dated(market: Market, start_s: float = -np.inf, end_s: float = np.inf) -> Market:
    """The dated prices that reach into a span; no profile or tariff."""

    def part(curve: Curve | None) -> Series | None:
        if not isinstance(curve, Series):
            return None
        kept = (curve.ends_s > start_s) & (curve.starts_s < end_s)
        if not kept.any():
            return None
        return Series(curve.starts_s[kept], curve.ends_s[kept], curve.values[kept])

    return Market(part(market.energy_per_kwh), part(market.regulation_per_kw_h), market.currency)


def are_same(one: Market, other: Market) -> bool:
    return (
        _are_same(one.energy_per_kwh, other.energy_per_kwh)
        and _are_same(one.regulation_per_kw_h, other.regulation_per_kw_h)
        and one.currency == other.currency
    )


def _are_same(one: Curve | None, other: Curve | None) -> bool:
    if isinstance(one, Patched) and isinstance(other, Patched):
        return one.base == other.base and _are_same(one.patch, other.patch)
    if isinstance(one, Series) and isinstance(other, Series):
        return all(
            np.array_equal(getattr(one, name), getattr(other, name))
            for name in ("starts_s", "ends_s", "values")
        )
    return one == other


def _laid_over(old: Curve | None, new: Curve | None) -> Curve | None:
    if old is None or not isinstance(new, Series):
        return new or old
    if not isinstance(old, Series):
        return Patched(old, new)
    cuts_s = np.unique(np.concatenate([old.starts_s, old.ends_s, new.starts_s, new.ends_s]))
    newer = _values_at(new, cuts_s[:-1])
    values = np.where(np.isnan(newer), _values_at(old, cuts_s[:-1]), newer)
    known = ~np.isnan(values)
    return Series(cuts_s[:-1][known], cuts_s[1:][known], values[known])


def _values_at(series: Series, times_s: Floats) -> Floats:
    step = np.searchsorted(series.starts_s, times_s, side="right") - 1
    return np.where((step >= 0) & (times_s < series.ends_s[step]), series.values[step], np.nan)

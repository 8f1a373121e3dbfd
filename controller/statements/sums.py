"""Adding a month's receipts up into statements. Money is reckoned in decimals."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from controller.config import Config
from controller.model.commands import Receipt
from controller.model.drivers import Account, Directory, tag_key
from controller.model.time import DAY_S, to_datetime
from controller.statements.documents import (
    ERASED,
    NOBODY,
    BilledStay,
    Kind,
    MonthStatements,
    MonthTotal,
    Statement,
)
from controller.statements.month import Month
from controller.translation import currency_digits

Filed = tuple[str, Receipt]
"""A receipt with its transformer."""

_ORDER: tuple[Kind, ...] = ("driver", "tag", "erased", "nobody")


class _Payer(NamedTuple):
    driver_id: str | None
    tag_key: str | None
    currency: str | None


def closes_s(month: Month, config: Config) -> float:
    return month.end_s(config.timezone) + config.statements.close_after_days * DAY_S


def add_up(
    month: Month, receipts: Sequence[Filed], directory: Directory, config: Config, now_s: float
) -> MonthStatements:
    """`receipts` are in order of departure."""
    named = Counter(receipt.currency for _, receipt in receipts if receipt.currency)
    currency = config.prices.currency or next((name for name, _ in named.most_common(1)), None)
    by_payer: defaultdict[_Payer, list[Filed]] = defaultdict(list)
    for filed in receipts:
        receipt = filed[1]
        key = tag_key(receipt.driver) if receipt.driver and not receipt.driver_id else None
        by_payer[_Payer(receipt.driver_id, key, receipt.currency or currency)].append(filed)
    span_s = month.start_s(config.timezone), month.end_s(config.timezone)
    for each in directory.all.values():
        if _was_customer(each, *span_s) and _fee(each, config):
            by_payer.setdefault(_Payer(each.id, None, currency), [])
    listed = {tag_key(each.tag): each.tag for each in reversed(config.driver)}
    statements = []
    for payer, own in by_payer.items():
        account = directory.all.get(payer.driver_id or "")
        pays_fee = payer.currency == currency and (account or payer.tag_key in listed)
        name, kind = _name(payer, account, listed.get(payer.tag_key or ""), own)
        fee = _fee(account, config) if pays_fee else 0.0
        language = (account and account.language) or config.web.language
        statements.append(_statement(name, kind, payer, language, own, fee, config))
    statements.sort(key=lambda each: (_ORDER.index(each.kind), each.driver.casefold()))
    return MonthStatements(
        month=str(month),
        timezone=str(config.timezone),
        issuer=config.statements.issuer,
        vat_percent=config.statements.vat_percent,
        vat_included=config.statements.vat_included,
        closed=None,
        closes=to_datetime(closes_s(month, config)),
        warnings=_warnings(span_s[0], receipts, config, now_s),
        totals=[
            _total(name, statements, (r for _, r in receipts if (r.currency or currency) == name))
            for name in dict.fromkeys(each.currency for each in statements)
        ],
        statements=statements,
    )


def _was_customer(account: Account, start_s: float, end_s: float) -> bool:
    """At any time of the month. Whoever has a stay in it pays the fee too."""
    ends_s = (account.erased_s, account.blocked_s)
    return account.added_s < end_s and all(each is None or each > start_s for each in ends_s)


def _fee(account: Account | None, config: Config) -> float:
    own = account.monthly_fee if account else None
    return config.statements.monthly_fee if own is None else own


def _name(
    payer: _Payer, account: Account | None, listed_tag: str | None, own: list[Filed]
) -> tuple[str, Kind]:
    if account is not None:
        return (account.name, "driver") if account.erased_s is None else (ERASED, "erased")
    if payer.driver_id or payer.tag_key:
        return listed_tag or own[0][1].driver or payer.driver_id or "", "tag"
    return NOBODY, "nobody"


def _statement(
    name: str,
    kind: Kind,
    payer: _Payer,
    language: str,
    own: list[Filed],
    monthly_fee: float,
    config: Config,
) -> Statement:
    cent, stays = _cent(payer.currency), []
    exact = cost = Decimal()
    for transformer, receipt in own:
        exact, before = exact + _decimal(receipt.cost), cost
        cost = exact.quantize(cent, ROUND_HALF_UP)
        stays.append(
            BilledStay(
                transformer,
                receipt.charger_id,
                receipt.session,
                receipt.arrival,
                receipt.departure,
                receipt.energy_kwh,
                _float(cost - before),
                receipt.energy_estimated or receipt.price_estimated,
            )
        )
    energy_kwh = round(sum(stay.energy_kwh for stay in stays), 4) + 0.0
    fee, terms = _decimal(monthly_fee).quantize(cent, ROUND_HALF_UP), config.statements
    percent = Decimal() if kind == "nobody" else _decimal(terms.vat_percent)
    vat = (cost + fee) * percent / (100 + percent * terms.vat_included)
    vat = vat.quantize(cent, ROUND_HALF_UP)
    return Statement(
        driver=name,
        kind=kind,
        driver_id=payer.driver_id,
        language=language,
        currency=payer.currency,
        stay_count=len(stays),
        energy_kwh=energy_kwh,
        price_per_kwh=round(float(exact) / energy_kwh, 4) if energy_kwh > 0 else None,
        energy_cost=_float(cost),
        fee=_float(fee),
        vat=_float(vat),
        total=_float(cost + fee + (0 if terms.vat_included else vat)),
        stays=stays,
    )


def _total(currency: str | None, every: list[Statement], receipts: Iterable[Receipt]) -> MonthTotal:
    statements = [each for each in every if each.currency == currency]

    def added(name: str) -> float:
        return _float(sum((_decimal(getattr(each, name)) for each in statements), Decimal()))

    exact = sum((_decimal(each.cost) for each in receipts), Decimal())
    return MonthTotal(
        currency=currency,
        stay_count=sum(each.stay_count for each in statements),
        energy_kwh=added("energy_kwh"),
        unassigned_kwh=sum((each.energy_kwh for each in statements if each.kind == "nobody"), 0.0),
        receipts_cost=_float(exact.quantize(_cent(currency), ROUND_HALF_UP)),
        energy_cost=added("energy_cost"),
        fee=added("fee"),
        vat=added("vat"),
        total=added("total"),
    )


def _warnings(start_s: float, receipts: Sequence[Filed], config: Config, now_s: float) -> list[str]:
    warnings, keep_days = [], config.store.keep_days
    if keep_days is not None and start_s < now_s - keep_days * DAY_S:
        warnings.append(
            f"Receipts are deleted after {keep_days} days (store.keep_days), so some of this "
            "month's may be missing."
        )
    if late := sum(receipt.departure.timestamp() < start_s for _, receipt in receipts):
        warnings.append(
            f"Stays of an earlier month that were reported after it was closed are billed here: "
            f"{late}."
        )
    return warnings


def _cent(currency: str | None) -> Decimal:
    return Decimal(1).scaleb(-currency_digits(currency))


def _decimal(value: float) -> Decimal:
    """As it is printed, so that 0.285 rounds up like the 0.285 on the receipt."""
    return Decimal(repr(float(value)))


def _float(value: Decimal) -> float:
    return float(value) + 0.0

"""What has happened: receipts, savings and regulation."""

import io
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Annotated

from fastapi import Depends, Query, Request
from fastapi.responses import StreamingResponse

from controller.model.commands import Receipt, Settlement
from controller.model.errors import Refused
from controller.model.receipts import ReceiptFilter, ReceiptTotals
from controller.spreadsheet import write_csv
from controller.web.api.context import Services, Web, operator_router
from controller.web.local_time import LocalTime, utc_seconds
from controller.web.receipts import Page, Totals

router = operator_router("Records")

_FILTERS = ("transformer", "since", "until", "charger", "driver", "limit")
_RECEIPT_FIELDS = [each.name for each in fields(Receipt)]


@dataclass(frozen=True, slots=True)
class FiledReceipt:
    transformer: str
    receipt: Receipt
    driver_name: str | None = None


async def _chosen(
    web: Web,
    request: Request,
    transformer: Annotated[str | None, Query(description="All of them if left out")] = None,
    since: Annotated[
        LocalTime | None, Query(description="The earliest departure; site-local without an offset")
    ] = None,
    until: Annotated[LocalTime | None, Query(description="Departures before this")] = None,
    charger: Annotated[str | None, Query(description="Only this charger's")] = None,
    driver: Annotated[str | None, Query(description="Only this id's, name's or tag's")] = None,
) -> ReceiptFilter:
    # A filter that is misspelt must not give out everyone's receipts.
    if unknown := [n for n in request.query_params if n not in _FILTERS and n[:1] != "_"]:
        raise Refused(f"{unknown[0][:40]}: is no filter; use {', '.join(_FILTERS)}")
    if transformer is not None:
        web.transformer(transformer)
    since_s, until_s = (utc_seconds(each, web.hub.config.timezone) for each in (since, until))
    return ReceiptFilter(transformer, since_s, until_s, charger, driver)


Chosen = Annotated[ReceiptFilter, Depends(_chosen)]


@router.get("/api/receipts")
async def receipts(
    web: Web, wanted: Chosen, limit: Annotated[int, Query(ge=1, le=1000)] = 100
) -> list[FiledReceipt]:
    """Stays that have ended, newest first."""
    found: list[FiledReceipt] = []
    async for page in web.receipts.pages(wanted):
        found += [FiledReceipt(*row, web.driver_name(row[1].driver_id)) for row in page]
        if len(found) >= limit:
            break
    return found[:limit]


@router.get("/api/receipts/totals")
async def receipt_totals(web: Web, wanted: Chosen) -> list[ReceiptTotals]:
    """The sums of all those receipts, for each currency."""
    return await web.receipts.sums(wanted)


@router.get(
    "/api/receipts.csv",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {}}}},
)
async def receipts_csv(web: Web, wanted: Chosen) -> StreamingResponse:
    """The same for a spreadsheet: any number of them, in site-local time."""
    pages = web.receipts.pages(wanted)
    # Read before answering, so that a store out of reach gives an error and no empty file.
    first = await anext(pages)

    async def pieces() -> AsyncIterator[str]:
        # The byte order mark tells Excel that this is UTF-8.
        yield "\ufeff" + _csv(first, web)
        async for page in pages:
            yield _csv(page, web).partition("\r\n")[2]

    return StreamingResponse(
        pieces(),
        media_type="text/csv",
        headers={"content-disposition": 'attachment; filename="receipts.csv"'},
    )


@router.get("/api/transformers/{transformer}/totals")
async def totals(web: Web, transformer: str) -> Totals:
    """Energy, cost and the cost of unregulated charging, over the last 30 days."""
    web.transformer(transformer)
    return await web.receipts.totals(transformer)


@router.get("/api/transformers/{transformer}/settlements")
async def settlements(
    web: Web, transformer: str, days: Annotated[int, Query(ge=1, le=31)] = 2
) -> list[Settlement]:
    """Regulation offered and delivered in each hour of the last days, newest first."""
    web.transformer(transformer)
    return await web.receipts.settlements(transformer, days)


def _csv(page: Page, web: Services) -> str:
    timezone = web.hub.config.timezone

    def cells(receipt: Receipt) -> Iterator[object]:
        for name in _RECEIPT_FIELDS:
            value = getattr(receipt, name)
            is_time = isinstance(value, datetime)
            yield value.astimezone(timezone).isoformat(timespec="seconds") if is_time else value
        yield web.driver_name(receipt.driver_id)

    text = io.StringIO(newline="")
    rows = ([transformer, *cells(receipt)] for transformer, receipt in page)
    write_csv(text, ["transformer", *_RECEIPT_FIELDS, "driver_name"], rows)
    return text.getvalue()

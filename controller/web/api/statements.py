"""Each driver's month."""

from dataclasses import replace
from typing import Annotated

from fastapi import Depends, Query, Response
from fastapi.responses import HTMLResponse
from pydantic_core import to_json

from controller.model.drivers import Language
from controller.statements import formats
from controller.statements.documents import MonthStatements
from controller.statements.month import Month
from controller.web.api.context import Operator, Services, Web, download, operator_router

router = operator_router("Statements")


async def _month(
    web: Web,
    month: Annotated[str | None, Query(description="As 2026-01; the last if left out")] = None,
) -> Month:
    if month is None:
        return Month.of(web.hub.clock.now().utc_s, web.hub.config.timezone) + -1
    return Month.parse(month)


ChosenMonth = Annotated[Month, Depends(_month)]


async def _chosen(
    web: Web,
    origin: Operator,
    month: ChosenMonth,
    driver: Annotated[str | None, Query(description="Only this id's, name's or tag's")] = None,
    preview: Annotated[bool, Query(description="Leave it open even if closing is due")] = False,
) -> MonthStatements:
    def read() -> MonthStatements:
        months, config = web.records.months, web.hub.config
        if preview:
            return months.preview(month, config, origin.time.timestamp())
        return months.statements(month, config, origin)

    found = await web.worker.run_long(read)
    return found if driver is None else found.only(driver, web.records.drivers.directory)


Chosen = Annotated[MonthStatements, Depends(_chosen)]


@router.get("/api/statements", response_model=MonthStatements)
async def statements(
    found: Chosen, stays: Annotated[bool, Query(description="False lists only nobody's")] = True
) -> Response:
    """A month's statements. One that has been over for `close_after_days` is closed by this."""
    if not stays:
        brief = [e if e.kind == "nobody" else replace(e, stays=[]) for e in found.statements]
        found = replace(found, statements=brief)
    return Response(to_json(found), media_type="application/json")


@router.get("/api/statements.csv", response_class=Response)
async def statements_csv(found: Chosen) -> Response:
    """The same for a spreadsheet, one row for each statement."""
    return download(formats.as_csv(found), f"statements-{found.month}.csv")


@router.get("/api/statements.html", response_class=HTMLResponse)
async def statements_page(web: Web, found: Chosen, language: Language | None = None) -> Response:
    """The same to print, each on a sheet of its own and in its driver's language."""
    return await printable(web, found, language)


@router.get("/api/statements/months")
async def statement_months(web: Web) -> list[str]:
    """This month, and those back to the first receipt."""
    now_s = web.hub.clock.now().utc_s
    return await web.worker.run(lambda: web.records.months.months(web.hub.config, now_s))


@router.post("/api/statements/close", status_code=204)
async def close_month(web: Web, origin: Operator, month: ChosenMonth) -> None:
    """Close a month that is over. Its statements never change again."""
    await web.worker.run_long(lambda: web.records.months.close(month, web.hub.config, origin))


async def printable(web: Services, found: MonthStatements, language: str | None) -> Response:
    page = await web.worker.run_long(lambda: formats.as_html(found, language))
    policy = f"default-src 'none'; style-src {formats.style_source()}; img-src data:"
    policy += "; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    return HTMLResponse(page, headers={"content-security-policy": policy})

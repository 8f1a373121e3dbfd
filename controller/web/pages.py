"""The pages and their files. They hold no data: their scripts fetch it from the API."""

from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse

from controller.web.api.context import Web
from controller.web.snapshots import Snapshot

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@cache
def _files() -> dict[str, Snapshot]:
    return {
        path.name: Snapshot(path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in Path(__file__).with_name("static").iterdir()
        if path.suffix in _MEDIA_TYPES
    }


@router.api_route("/", methods=["GET", "HEAD"])
async def operator_page(web: Web, request: Request) -> Response:
    return _for_operator("operator.html", web, request)


@router.get("/qr")
async def qr_sheet(web: Web, request: Request) -> Response:
    return _for_operator("qr.html", web, request)


@router.get("/history")
async def history_page(web: Web, request: Request) -> Response:
    return _for_operator("history.html", web, request)


@router.get("/driver")
async def driver_page(request: Request) -> Response:
    return _files()["driver.html"].response(request)


@router.get("/docs")
async def api_page(request: Request) -> Response:
    return _files()["docs.html"].response(request)


@router.get("/static/{name}")
async def static_file(name: str, request: Request) -> Response:
    if name not in _files():
        raise HTTPException(404)
    return _files()[name].response(request)


def _for_operator(name: str, web: Web, request: Request) -> Response:
    if web.password.admits(request):
        return _files()[name].response(request)
    return HTMLResponse(_files()["login.html"].body, 401, {"www-authenticate": "Bearer"})

"""The pages and their files. They hold no data: their scripts fetch it from the API."""

from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from pydantic_core import to_json

from controller.model.drivers import LANGUAGES
from controller.statements.formats import STYLE_FILE
from controller.translation import catalog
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
    paths = [*Path(__file__).with_name("static").iterdir(), STYLE_FILE]
    files = {
        path.name: Snapshot(path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in paths
        if path.suffix in _MEDIA_TYPES
    }
    return files | {f"texts.{each}.json": Snapshot(to_json(catalog(each))) for each in LANGUAGES}


@router.api_route("/", methods=["GET", "HEAD"])
async def operator_page(web: Web, request: Request) -> Response:
    return await _for_operator("operator.html", web, request)


@router.get("/qr")
@router.get("/drivers")
@router.get("/statements")
@router.get("/history")
async def other_operator_page(web: Web, request: Request) -> Response:
    return await _for_operator(f"{request.url.path.rpartition('/')[2]}.html", web, request)


@router.get("/driver")
@router.get("/me")
@router.get("/statement")
async def driver_page(request: Request) -> Response:
    return _files()[f"{request.url.path.rpartition('/')[2]}.html"].response(request)


@router.get("/docs")
async def api_page(request: Request) -> Response:
    return _files()["docs.html"].response(request)


@router.get("/static/{name}")
async def static_file(name: str, request: Request) -> Response:
    if name not in _files():
        raise HTTPException(404)
    return _files()[name].response(request)


async def _for_operator(name: str, web: Web, request: Request) -> Response:
    if await web.password.admits(request):
        return _files()[name].response(request)
    return HTMLResponse(_files()["login.html"].body, 401, {"www-authenticate": "Bearer"})

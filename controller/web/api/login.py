"""Signing a browser in and out."""

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, SecretStr

from controller.web.api.context import ERRORS, Web
from controller.web.password import COOKIE, SESSION_S

router = APIRouter(tags=["Signing in"], responses=ERRORS)


class Credentials(BaseModel):
    password: SecretStr


@router.post("/api/login", status_code=204)
async def sign_in(web: Web, credentials: Credentials, request: Request, response: Response) -> None:
    """Trade the operator's password for a cookie. Programs send the password as a bearer token."""
    if not web.password.is_set:
        return
    offered = credentials.password.get_secret_value().encode(errors="surrogatepass")
    if not web.password.matches(offered, request):
        raise HTTPException(401, "password: is wrong")
    web.records.audit.note(web.origin(request, "operator").did("signed-in"))
    response.set_cookie(
        COOKIE,
        web.password.new_cookie(),
        max_age=SESSION_S,
        httponly=True,
        samesite="lax",
        # Behind a proxy, only the browser knows whether it uses TLS.
        secure=request.headers.get("origin", "").startswith("https:"),
    )


@router.post("/api/logout", status_code=204)
async def sign_out(web: Web, request: Request, response: Response) -> None:
    """End the cookie, and with it every copy of it."""
    if await web.password.sign_out(request.cookies.get(COOKIE, "")):
        web.records.audit.note(web.origin(request, "operator").did("signed-out"))
    response.delete_cookie(COOKIE, httponly=True, samesite="lax")

"""Checks on every request (host, origin, size), and security headers on every response."""

import socket
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.config.address import Address
from controller.config.web import WebConfig

_LARGEST_BODY_BYTES = 4096
_LARGER_BODIES = {"/api/drivers/import": 2_000_000}
"""Read only once the password has been checked."""
_HEALTH_CHECKS = ("/healthz", "/readyz")
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, config: WebConfig) -> None:
        self._app = app
        self._has_password = config.password is not None
        self._public = _site_of(config.public_url or "")
        self._names = {"localhost", Address.parse(config.listen).host, self._public[0]} - {""}
        if self._has_password:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope, Headers(scope=scope))
        app = self._app if refusal is None else JSONResponse({"detail": refusal[1]}, refusal[0])
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope, headers: Headers) -> tuple[int, str] | None:
        host = _site_of(f"//{headers.get('host', '')}")
        # The host check stops DNS rebinding. An attacker's page does not know the password, so a
        # request that carries one, such as a scraper's, may use any host name.
        brings_secret = self._has_password and "authorization" in headers
        if not (self._is_ours(host[0]) or brings_secret or scope["path"] in _HEALTH_CHECKS):
            return 403, "host: is not a name of this daemon; put it in web.public_url"
        if scope["method"] not in ("GET", "HEAD"):
            origin = headers.get("origin")
            foreign = origin is not None and (
                _site_of(origin) not in (host, self._public) or not _site_of(origin)[0]
            )
            if foreign or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
                return 403, "origin: other sites may not change anything here"
        if "transfer-encoding" in headers:
            return 411, "body: needs a Content-Length"
        most_bytes = _LARGER_BODIES.get(scope["path"], _LARGEST_BODY_BYTES)
        if int(headers.get("content-length", 0)) > most_bytes:
            return 413, f"body: is over the limit of {most_bytes} bytes"
        return None

    def _is_ours(self, name: str) -> bool:
        try:
            ip_address(name)
        except ValueError:
            return name in self._names
        return True


def _site_of(url: str) -> tuple[str, int | None]:
    """The host, and the port unless it is a default one. Empty if there is no host."""
    try:
        parts = urlsplit(url)
        return parts.hostname or "", None if parts.port in (80, 443) else parts.port
    except ValueError:
        return "", None

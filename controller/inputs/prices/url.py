"""A URL that gives prices, with placeholders for the time and a token."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from urllib.parse import quote, urlsplit
from zoneinfo import ZoneInfo

from controller.model.errors import InputError, ServiceError

TOKEN_VARIABLE = "AMPHERD_PRICES__TOKEN"
TIMEOUT_S = 30.0

_PLACEHOLDER = re.compile(r"\{(token|date|start|end)(?::([^{}]*))?\}")


class ProviderBusy(ServiceError):
    def __init__(self, message: str, retry_after_s: float) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


def is_url(source: str) -> bool:
    return re.match(r"[a-z][a-z0-9+.-]+://", source.strip(), re.IGNORECASE) is not None


@dataclass(frozen=True)
class PriceUrl:
    template: str = field(repr=False)
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        plain = _PLACEHOLDER.sub("0", self.template)
        try:
            parts = urlsplit(plain)
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound or not plain.isprintable():
            raise InputError("a URL must look like https://host/path")
        if "{" in urlsplit(_PLACEHOLDER.sub("{", self.template)).netloc.rpartition("@")[2]:
            raise InputError("a URL's host cannot hold a placeholder")
        if unknown := re.search(r"\{\w{1,20}[:}]", plain):
            raise InputError(
                f"{unknown[0]} is no placeholder; use {{date}}, {{start}}, {{end}} or {{token}}"
            )

    def check_token(self, token: str | None) -> None:
        if "{token}" in self.template and not token:
            raise InputError(f"the URL needs a token; set {TOKEN_VARIABLE}")
        if token and not (token.isascii() and token.isprintable()):
            raise InputError(f"{TOKEN_VARIABLE} must be one line of plain ASCII")

    @property
    def host(self) -> str:
        """All of the URL that a message may show, since any other part may be a secret."""
        return urlsplit(self.template).netloc.rpartition("@")[2]

    @property
    def headers(self) -> dict[str, str]:
        as_bearer = self.token and "{token}" not in self.template
        return {"Authorization": f"Bearer {self.token}"} if as_bearer else {}

    @property
    def is_daily(self) -> bool:
        return "{date" in self.template

    def without_secrets(self, text: str, shortest: int = 1) -> str:
        """Masks the token and password, which providers may quote in error replies."""
        for secret in (self.token, urlsplit(self.template).password):
            if secret and len(secret) >= shortest:
                text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return text

    def requests(self, now_s: float, timezone: ZoneInfo) -> list[str]:
        """For yesterday, today and tomorrow: one URL, or with {date} one for each."""
        days = window(now_s, timezone)
        moments = {"start": days[0].astimezone(UTC), "end": days[-1].astimezone(UTC)}
        urls = (self._filled({**moments, "date": day}) for day in days[:-1])
        return list(dict.fromkeys(urls))

    def _filled(self, moments: dict[str, datetime]) -> str:
        def value(match: re.Match[str]) -> str:
            name, form = match.groups()
            if name == "token":
                return quote(self.token or "", safe="")
            if form in ("s", "ms"):
                return str(round(moments[name].timestamp() * (1000 if form == "ms" else 1)))
            usual = "%Y-%m-%d" if name == "date" else "%Y-%m-%dT%H:%M:%SZ"
            return quote(moments[name].strftime(form or usual), safe=":/")

        return _PLACEHOLDER.sub(value, self.template)


def window(now_s: float, timezone: ZoneInfo) -> list[datetime]:
    """The local midnights from yesterday's start to tomorrow's end."""
    today = datetime.combine(datetime.fromtimestamp(now_s, timezone), time(), timezone)
    return [today + timedelta(days=days) for days in (-1, 0, 1, 2)]

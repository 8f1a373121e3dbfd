"""The `[notify]` section."""

import logging
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, field_validator
from pydantic_core import from_json
from pydantic_settings import NoDecode

from controller.model.fields import NonNegative, Section
from controller.model.problems import PROBLEM_KINDS

if TYPE_CHECKING:
    from apprise import NotifyBase

_MAIL_SCHEMES = ("mailto://", "mailtos://")


def service_of(url: SecretStr, recipient: str | None = None) -> "NotifyBase | None":
    """None if Apprise cannot use the URL. A `recipient` replaces all that a mail URL names."""
    from apprise import Apprise, AppriseAsset
    from apprise.plugins import url_to_dict

    # Its log lines may quote a URL, and with it a password.
    logging.getLogger("apprise").propagate = False
    settings = url_to_dict(url.get_secret_value().strip())
    if settings is None:
        return None
    if recipient is not None:
        settings |= {"targets": [recipient], "cc": None, "bcc": None, "format": "text"}
    # Without these, Apprise sends from threads of its own, which the daemon's exit would wait for.
    asset = AppriseAsset(async_mode=False, service_timeout=0, app_id="Ampherd", app_desc="Ampherd")
    return Apprise.instantiate(settings, asset)


def is_mail(url: SecretStr) -> bool:
    return url.get_secret_value().strip().lower().startswith(_MAIL_SCHEMES)


def _is_usable(url: SecretStr) -> SecretStr:
    try:
        is_usable = service_of(url) is not None
    except (ValueError, TypeError):
        is_usable = False
    if not is_usable:
        raise ValueError(
            'is no URL that Apprise can use; it should look like "ntfys://ntfy.example.org/garage" '
            'or "mailtos://user:password@example.org?to=caretaker@example.org"'
        )
    return url


def _as_list(value: Any) -> Any:
    """One text may hold several, as in an environment variable: in JSON, or with spaces between."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        return from_json(value)
    return value.split()


Url = Annotated[SecretStr, AfterValidator(_is_usable)]


class NotifyConfig(Section):
    urls: Annotated[list[Url], NoDecode, BeforeValidator(_as_list)] = Field(
        default_factory=list, max_length=20, description="Where the operator's alerts go"
    )
    delay_s: Annotated[NonNegative, Field(le=86_400)] = Field(
        180, description="How long a problem must last"
    )
    ignore: Annotated[list[str], NoDecode, BeforeValidator(_as_list)] = Field(
        ["short", "not-drawing", "phases-unknown"],
        description="Kinds of problem that the operator is not told of",
    )
    mail_drivers: bool = Field(True, description="Drivers who have an e-mail address are told too")
    mail_url: Url | None = Field(None, description="Sends drivers' mails; else the first in urls")

    @field_validator("mail_url")
    @classmethod
    def _is_mail_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not is_mail(url):
            raise ValueError("must start with mailto:// or mailtos://")
        return url

    @field_validator("ignore")
    @classmethod
    def _are_kinds(cls, kinds: list[str]) -> list[str]:
        for kind in kinds:
            if kind not in PROBLEM_KINDS:
                raise ValueError(
                    f"{kind[:40]!r} is no kind of problem; use {', '.join(sorted(PROBLEM_KINDS))}"
                )
        return kinds

    @property
    def driver_mail_url(self) -> SecretStr | None:
        url = self.mail_url or next(filter(is_mail, self.urls), None)
        return url if self.mail_drivers else None

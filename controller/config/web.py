"""The `[web]` section."""

from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from controller.config.address import Address, ListenAddress
from controller.model.drivers import Language
from controller.model.fields import Section

_SHORTEST_PASSWORD = 8


class WebConfig(Section):
    listen: ListenAddress = "127.0.0.1:8080"
    password: SecretStr | None = Field(None, description="The operator's")
    public_url: str | None = Field(None, description="Where drivers' phones reach the pages")
    language: Language = Field(
        "en", description="Of statements and mails for a driver who has chosen none"
    )

    @field_validator("password")
    @classmethod
    def _is_long_enough(cls, password: SecretStr | None) -> SecretStr | None:
        if password is not None and len(password.get_secret_value()) < _SHORTEST_PASSWORD:
            raise ValueError(f"must have at least {_SHORTEST_PASSWORD} characters")
        return password

    @field_validator("public_url")
    @classmethod
    def _is_http_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            parts = urlsplit(url)
            plain = url.isascii() and url.isprintable() and not set(url) & set("@?# ")
            if plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                return url.rstrip("/")
        except ValueError:
            pass
        raise ValueError('should look like "https://charge.example.org", in ASCII')

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if self.password is None:
            advice = "needs an operator's password; set web.password or AMPHERD_WEB__PASSWORD"
            if not Address.parse(self.listen).is_loopback:
                raise ValueError(f"listen: an address beyond loopback {advice}")
            if self.public_url is not None:
                raise ValueError(f"public_url: a public address {advice}")
        return self

"""The `[broker]` section."""

from typing import Self
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from controller.config.address import Address, ListenAddress
from controller.config.paths import ExistingPath
from controller.model.fields import Name, Section, check_topic_level

_PORTS = {"mqtt": 1883, "mqtts": 8883}


def _names_a_broker(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_address = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        return False
    has_more = parts.path.strip("/") or parts.query or parts.fragment
    return parts.scheme in _PORTS and has_address and not has_more


class BrokerConfig(Section):
    url: SecretStr | None = Field(None, description="Left out, the embedded broker runs")
    listen: ListenAddress = Field("127.0.0.1:1883", description="Of the embedded broker")
    prefix: str = "ampherd"
    username: str | None = None
    password: SecretStr | None = None
    client_id: Name | None = None
    ca_file: ExistingPath | None = None
    cert_file: ExistingPath | None = None
    key_file: ExistingPath | None = None

    @field_validator("prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        if prefix.startswith("$"):
            raise ValueError("must not start with $, which brokers keep for themselves")
        return "/".join(check_topic_level(level) for level in prefix.split("/"))

    @field_validator("url")
    @classmethod
    def _is_mqtt_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not _names_a_broker(url.get_secret_value()):
            raise ValueError('should look like "mqtt://127.0.0.1:1883" or "mqtts://host:8883"')
        return url

    @field_validator("listen")
    @classmethod
    def _has_port(cls, listen: str) -> str:
        if Address.parse(listen).port == 0:
            raise ValueError('needs a port that clients can know, as in "127.0.0.1:1883"')
        return listen

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        username, password = self.login
        if password and not username:
            raise ValueError("username: is required with a password")
        if self.url is None and not Address.parse(self.listen).is_loopback and not password:
            raise ValueError(
                "listen: beyond loopback the embedded broker needs a username and a password; "
                "set broker.username and AMPHERD_BROKER__PASSWORD"
            )
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("url: must start with mqtts:// for the certificates to be used")
        if self.key_file and not self.cert_file:
            raise ValueError("cert_file: is required with key_file")
        return self

    @property
    def _parts(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value() if self.url else "")

    @property
    def uses_tls(self) -> bool:
        return self._parts.scheme == "mqtts"

    @property
    def address(self) -> Address:
        """Where clients on this machine connect."""
        parts = self._parts
        if parts.hostname:
            return Address(parts.hostname, parts.port or _PORTS[parts.scheme])
        host, port = Address.parse(self.listen)
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)

    @property
    def login(self) -> tuple[str | None, str | None]:
        parts = self._parts
        password = self.password.get_secret_value() if self.password else None
        return (
            self.username or unquote(parts.username or "") or None,
            password or unquote(parts.password or "") or None,
        )

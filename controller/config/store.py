"""The `[store]` section."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, SecretStr, field_validator

from controller.config.paths import beside_config
from controller.model.fields import Section

_FILE = "sqlite:///"
_MEMORY = "sqlite://"
_POSTGRES = ("postgresql://", "postgres://", "postgresql+psycopg://")


class StoreConfig(Section):
    url: SecretStr = Field(SecretStr(f"{_FILE}ampherd.db"), validate_default=True)
    keep_days: Annotated[int, Field(ge=1, le=36_500)] | None = Field(
        None, description="Receipts and settlements are deleted after this; never if left out"
    )

    @field_validator("url")
    @classmethod
    def _is_store_url(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        if text in (_MEMORY, f"{_FILE}:memory:"):
            return SecretStr(_MEMORY)
        if text.startswith(_FILE) and text != _FILE:
            return SecretStr(f"{_FILE}{beside_config(text.removeprefix(_FILE))}")
        if text.startswith(_POSTGRES):
            return url
        raise ValueError(
            'should look like "sqlite:///ampherd.db" or "postgresql://user@host/database"'
        )

    @property
    def is_postgres(self) -> bool:
        return self.url.get_secret_value().startswith(_POSTGRES)

    @property
    def file(self) -> Path | None:
        """SQLite's file. None for PostgreSQL, and for a store in memory."""
        text = self.url.get_secret_value()
        return Path(text.removeprefix(_FILE)) if text.startswith(_FILE) else None

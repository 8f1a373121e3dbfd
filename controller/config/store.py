"""The `[store]` section."""

from controller.model.fields import Section


class StoreConfig(Section):
    url: str = "sqlite:///ampherd.db"

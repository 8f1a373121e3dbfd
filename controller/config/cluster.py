"""The `[cluster]` section."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from controller.config.broker import BrokerConfig
from controller.config.store import StoreConfig
from controller.model.fields import Section


def check_scheduler(address: str) -> str:
    try:
        parts = urlsplit(address)
        if parts.scheme in ("tcp", "tls") and parts.hostname and parts.port:
            return address
    except ValueError:
        pass
    raise ValueError('should look like "tcp://127.0.0.1:8786" or "tls://host:8786"')


class ClusterConfig(Section):
    shared: bool = Field(False, description="Several daemons share the transformers")
    scheduler: Annotated[str, AfterValidator(check_scheduler)] | None = Field(
        None, description="A Dask scheduler, whose workers then do the solving"
    )

    def check_fits(self, broker: BrokerConfig, store: StoreConfig) -> None:
        if self.shared and not store.is_postgres:
            raise ValueError("cluster.shared: needs PostgreSQL; set store.url to its address")
        if self.shared and broker.url is None:
            raise ValueError("cluster.shared: needs a broker that all can reach; set broker.url")

"""Small values of the store that every request needs, and so are read again only now and then."""

import math
import time
from collections import OrderedDict

from controller.adapter import Hub
from controller.model.errors import ServiceError
from controller.web.pacing import STORE_PATIENCE_S, Worker

# Another daemon on the same store learns of a change within this time.
_REREAD_S = 5.0
_REREAD_PATIENCE_S = 1.0
_MOST_REMEMBERED = 20_000


class StoredValues:
    """A missing value is the empty text."""

    def __init__(self, hub: Hub, worker: Worker) -> None:
        self._hub = hub
        self._worker = worker
        self._values: OrderedDict[str, tuple[float, str]] = OrderedDict()

    async def get(self, key: str) -> str:
        read_s, known = self._values.get(key, (-math.inf, None))
        if known is not None and time.monotonic() - read_s < _REREAD_S:
            return known
        patience_s = STORE_PATIENCE_S if known is None else _REREAD_PATIENCE_S
        try:
            value = await self._worker.run(lambda: self._hub.archive.value(key), patience_s) or ""
        except ServiceError:
            # Nothing can be revoked while the store is away, so what was last read still holds.
            if known is None:
                raise
            value = self._values.get(key, (0, known))[1]
        self.remember(key, value)
        return value

    async def set(self, key: str, value: str) -> None:
        await self._worker.run(lambda: self._hub.archive.set_value(key, value))
        self.remember(key, value)

    def remember(self, key: str, value: str) -> None:
        self._values[key] = (time.monotonic(), value)
        self._values.move_to_end(key)
        if len(self._values) > _MOST_REMEMBERED:
            self._values.popitem(last=False)

    def presume_missing(self, key: str) -> None:
        """Unless it is known. The store is still asked, and decides once it answers."""
        self._values.setdefault(key, (-math.inf, ""))

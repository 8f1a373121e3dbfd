"""Garbage collection in short pauses. A full one stops every thread, for 0.7 s at 10,000 cars."""

import gc
import sys
import threading
import time

_STEP_S = 5.0
_FULL_AT_MOST_EVERY_S = 3600.0
_GROWTH_WORTH_A_FULL_ONE = 1.2
_NEVER = 1_000_000


class Collector:
    """Each step examines only the objects made since the last, and sets the survivors aside.

    Those are still freed when their last reference goes. Only cycles among them pile up, so all
    objects are examined again once memory has grown.
    """

    def __init__(self, now_s: float) -> None:
        self._full_s, self._blocks = now_s, sys.getallocatedblocks()

    def step(self, now_s: float) -> None:
        is_full = (
            now_s - self._full_s >= _FULL_AT_MOST_EVERY_S
            and sys.getallocatedblocks() > _GROWTH_WORTH_A_FULL_ONE * self._blocks
        )
        if is_full:
            gc.unfreeze()
        gc.collect()
        gc.freeze()
        if is_full:
            self._full_s, self._blocks = now_s, sys.getallocatedblocks()


def collect_in_small_steps() -> None:
    collector = Collector(time.monotonic())
    collector.step(time.monotonic())
    gc.set_threshold(20_000, _NEVER, _NEVER)

    def run() -> None:
        while True:
            time.sleep(_STEP_S)
            collector.step(time.monotonic())

    threading.Thread(target=run, name="garbage", daemon=True).start()

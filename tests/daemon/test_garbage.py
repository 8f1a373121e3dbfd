import gc
import weakref

import pytest

from controller.daemon.garbage import Collector


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collector():
    yield Collector(0.0)
    gc.unfreeze()


def test_a_step_frees_new_cycles_and_leaves_old_objects_alone(collector):
    old = Cycle()
    collector.step(5)
    new_is_alive, old_is_alive = weakref.ref(Cycle()), weakref.ref(old)
    del old
    collector.step(10)
    assert new_is_alive() is None
    assert old_is_alive() is not None


def test_old_cycles_are_freed_once_memory_has_grown(collector, monkeypatch):
    old = Cycle()
    collector.step(5)
    is_alive = weakref.ref(old)
    del old
    monkeypatch.setattr("sys.getallocatedblocks", lambda: 10**12)
    collector.step(3000)
    assert is_alive() is not None
    collector.step(3600)
    assert is_alive() is None

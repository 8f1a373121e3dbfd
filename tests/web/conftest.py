import pytest

from tests.web.support import PASSWORD, Site


@pytest.fixture
def site(impatient):
    with Site() as started:
        yield started


@pytest.fixture
def locked_site(impatient):
    with Site(password=PASSWORD) as started:
        yield started


@pytest.fixture
def impatient(monkeypatch):
    """No planner answers here, no control loop needs rests, and tests read what they just told."""
    monkeypatch.setattr("controller.web.pacing.REST_PER_WORK", 0)
    monkeypatch.setattr("controller.web.stays._PLAN_PATIENCE_S", 0)
    monkeypatch.setattr("controller.web.snapshots._FRESH_S", 0)

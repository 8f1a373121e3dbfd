import pytest

from tests.store.support import opened, postgres

__all__ = ["postgres"]


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/ampherd.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def store(url):
    with opened(url) as store:
        yield store

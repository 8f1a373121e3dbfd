import logging
import os
from pathlib import Path

import pytest
import structlog
from hypothesis import Phase, settings

from tests.support import Mosquitto

# No shrinking: with a solver in each example it would take minutes.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_log_level():
    """A command that runs in this process must not silence the tests after it."""
    before = list(logging.root.handlers)
    yield
    logging.getLogger("ampherd").setLevel(logging.NOTSET)
    # Its handler writes to a captured stream, which is closed by now.
    for handler in logging.root.handlers[:]:
        if type(handler) is logging.StreamHandler and handler not in before:
            logging.root.removeHandler(handler)
    structlog.reset_defaults()


@pytest.fixture
def data():
    """The folder of public data, which is not part of the project."""
    folder = os.environ.get("AMPHERD_DATA")
    if not folder:
        pytest.skip("AMPHERD_DATA does not name a folder of public data")
    return Path(folder)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker

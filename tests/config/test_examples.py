import pytest

from controller.config import load_config
from tests.support import ROOT

EXAMPLES = sorted((ROOT / "config").glob("*.toml"))


def test_there_are_examples():
    assert {"home", "garage", "depot"} <= {path.stem for path in EXAMPLES}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_and_the_files_that_it_names_are_valid(path):
    config = load_config(path)
    prices = config.prices.read(config.timezone)
    for transformer in config.transformer:
        assert config.setup(transformer, prices).transformer.capacity_kw > 0

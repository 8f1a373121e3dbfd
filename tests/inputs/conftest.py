import json
import shlex
from zoneinfo import ZoneInfo

import pytest

from controller.config import load_config
from controller.config.base_load import read_base_load
from controller.model.errors import InputError
from tests.cli.conftest import ampherd as ampherd
from tests.inputs.advice import follow
from tests.inputs.samples import at, save


@pytest.fixture
def prices(ampherd):
    """The report of `ampherd prices`, with its rows, after answering the questions it asks."""

    def run(path, *answers, flags="", timezone="Europe/Oslo"):
        def attempt(settings, messages):
            words = shlex.split(" ".join([flags, *settings]))
            done = ampherd("prices", path, "--json", "--timezone", timezone, *words)
            if done.status:
                raise InputError(done.err)
            report = json.loads(done.out)
            found = [(at(e["start"]), at(e["end"]), e["energy_per_kwh"]) for e in report["prices"]]
            return report | {"rows": found}

        return follow(attempt, *answers)

    return run


@pytest.fixture
def load(tmp_path):
    """The reading of a configured base load, after answering the questions it asks."""

    def run(path, *answers, keys=(), timezone="Europe/Oslo"):
        def attempt(settings, messages):
            is_renamed = keys or any("rename base_load to base_load.source" in m for m in messages)
            lines = [f"timezone = '{timezone}'", "prices.source = 'mqtt'", "[[transformer]]"]
            lines += ["id = 'garage'", "capacity_kw = 44", *keys, *settings]
            lines.append(f"base_load{'.source' if is_renamed else ''} = '{path}'")
            config = load_config(save(tmp_path, "\n".join(lines), "site.toml"))
            return read_base_load(config.transformer[0].base_load, ZoneInfo(timezone), 44)

        return follow(attempt, *answers)

    return run

"""A program written against any release keeps working."""

from pathlib import Path

import pytest

from tests.released.surface import REQUIRED, surface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


@pytest.fixture(scope="module")
def present():
    return surface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return set(request.param.read_text().splitlines())


def test_every_released_name_is_still_offered(released, present):
    assert {line.split()[0] for line in released} == {"command", "key", "topic", "route", "python"}
    assert sorted(line for line in released - present if not line.endswith(REQUIRED)) == []


def test_nothing_that_was_released_has_gained_a_required_input(released, present):
    def owner(line):
        """The command, table, message, route or function that takes the input."""
        name = line.removesuffix(REQUIRED)
        head, _, last = name.rpartition(" ")
        return name.rpartition(".")[0] if "." in last else head

    owners = {owner(line) for line in released} | released
    new = (line for line in present - released if line.endswith(REQUIRED))
    assert sorted(line for line in new if owner(line) in owners) == []

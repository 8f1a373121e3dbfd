"""The catalogs have every text that a driver can read, and no other."""

import re

import pytest
from babel.messages.extract import extract_from_file

from controller.model.drivers import LANGUAGES
from controller.translation import catalog
from tests.support import ROOT

_CALL = re.compile(r'(?:\bt|\])\("((?:[^"\\]|\\.)*)"')


@pytest.fixture(scope="module")
def texts():
    found = set()
    for path in (ROOT / "controller").rglob("*"):
        if path.suffix in (".js", ".html"):
            found.update(_CALL.findall(path.read_text()))
        elif path.suffix == ".py" and "import Translator" in path.read_text():
            found.update(each[1] for each in extract_from_file("python", path, {"t": None}))
    return found


@pytest.mark.parametrize("language", LANGUAGES[1:])
def test_a_catalog_is_complete_and_keeps_every_placeholder(texts, language):
    assert set(catalog(language)) == texts
    for english, translated in catalog(language).items():
        assert set(re.findall(r"{.*?}", translated)) == set(re.findall(r"{.*?}", english)), english

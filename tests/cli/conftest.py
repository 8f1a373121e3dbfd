import logging
import sys
from types import SimpleNamespace

import pytest
import structlog

import controller.cli


@pytest.fixture
def ampherd(monkeypatch, capsys):
    """Runs the command in this process. An uncaught exception, a traceback, fails the test."""

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["ampherd", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            controller.cli.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=end.value.code, out=out, err=err)

    monkeypatch.setattr(logging.root, "handlers", [])
    yield run
    structlog.reset_defaults()

"""Commands that need no solver start without one."""

import pytest

from tests.support import free_port, run, write_config

HEAVY = {"cvxpy", "scipy", "highspy", "ecos", "clarabel", "plotly", "amqtt"}


@pytest.mark.parametrize(("command", "status"), [("--help", 0), ("check", 0), ("status", 1)])
def test_no_solver_is_imported(tmp_path, command, status):
    config_file = write_config(tmp_path, f'listen = "127.0.0.1:{free_port()}"')
    done = run("controller", command, config_file, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == status
    assert "typer" in imported
    assert not imported & HEAVY

"""A built wheel gives working commands in any folder. Its libraries are this environment's."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path_factory.mktemp("dist"))))


def test_it_holds_every_file_of_both_packages(wheel):
    files = {
        path.relative_to(ROOT).as_posix()
        for package in ("controller", "simulators")
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    with zipfile.ZipFile(wheel) as archive:
        assert files - set(archive.namelist()) == set()


def test_its_commands_work_in_an_empty_folder(wheel, tmp_path):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    home, folder = tmp_path / "venv", tmp_path / "elsewhere"
    folder.mkdir()

    def run(*command):
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--isolated", "--python", home / "bin/python"]
    run(*pip, "install", "--no-deps", "--no-index", "--no-compile", wheel)
    # A folder named in a .pth file is not searched for more, so an editable install stays out.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert str(home) in run(home / "bin/python", "-c", "import controller; print(controller)")

    run(home / "bin/ampherd", "init")
    assert json.loads(run(home / "bin/ampherd", "check", "ampherd.toml", "--json"))["ok"]

    before = set(folder.iterdir())
    demo = [home / "bin/ampherd-sim", "demo", "--cars", "3", "--seconds", "0", "--json"]
    night = json.loads(run(*demo))
    assert night["sessions"] == night["sessions_served"] == 3
    assert night["overload_kwh"] == 0
    assert night["cost"] == pytest.approx(night["optimal_cost"], rel=0.02)
    assert night["cost"] < night["baseline_cost"]
    assert set(folder.iterdir()) == before

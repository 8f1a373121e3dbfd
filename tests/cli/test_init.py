import json
import re

import pytest

from controller.config import load_config
from tests.mqtt.support import write_certificates


def test_what_it_writes_is_private_and_passes_check_in_any_folder(ampherd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ampherd("init", "--timezone", "Asia/Tokyo").status == 0
    (written,) = tmp_path.iterdir()
    assert (written.name, written.stat().st_mode & 0o077) == ("ampherd.toml", 0)
    monkeypatch.chdir("/")
    (warning,) = json.loads(ampherd("check", written, "--json").out)["warnings"]
    assert "a meter is expected and none is configured, so no car charges" in warning
    assert load_config(written).timezone.key == "Asia/Tokyo"


def test_its_examples_are_valid(ampherd, tmp_path):
    ampherd("init", path := tmp_path / "site.toml")
    write_certificates(tmp_path)
    # These two are alternatives to other lines.
    path.write_text(re.sub(r"^#(?! |source|metered)", "", path.read_text(), flags=re.M))
    assert ampherd("check", path).status == 0
    assert load_config(path).transformer[0].charger[0].circuit == "level-1"


@pytest.mark.parametrize(
    ("setting", "zone"),
    [
        ("Europe/Oslo", "Europe/Oslo"),
        (":/usr/share/zoneinfo/America/Denver", "America/Denver"),
        ("/usr/share/zoneinfo.default/Asia/Tokyo", "Asia/Tokyo"),
        ("CET-1CEST,M3.5.0,M10.5.0/3", "UTC"),
    ],
)
def test_it_takes_the_machines_time_zone(ampherd, tmp_path, monkeypatch, setting, zone):
    monkeypatch.setenv("TZ", setting)
    assert zone in ampherd("init", tmp_path / "site.toml").out
    assert load_config(tmp_path / "site.toml").timezone.key == zone


@pytest.mark.parametrize("name", ["mine.toml", "link.toml", ".", "absent/site.toml"])
def test_it_never_overwrites(ampherd, tmp_path, name):
    (tmp_path / "mine.toml").write_text("mine")
    (tmp_path / "link.toml").symlink_to("elsewhere.toml")
    done = ampherd("init", tmp_path / name)
    assert done.status == 2
    assert str(tmp_path / name) in done.err
    assert (tmp_path / "mine.toml").read_text() == "mine"
    assert len(list(tmp_path.iterdir())) == 2


def test_an_unknown_time_zone_writes_nothing(ampherd, tmp_path):
    assert ampherd("init", tmp_path / "site.toml", "--timezone", "Oslo").status == 2
    assert not list(tmp_path.iterdir())

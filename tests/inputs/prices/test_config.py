import pickle

import numpy as np
import pytest

from controller.config import load_config
from controller.model.errors import InputError
from tests.inputs import samples
from tests.inputs.samples import at, save, slots

TARIFF = """tariff = [
  { per_kwh = 1, dates = ["12-24..12-26", "02-29"] },
  { per_kwh = 5, days = "mon-fri", months = "nov-mar", from = "06:00", to = "22:00" },
  { per_kwh = 4, days = ["Monday", "tue-fri"], from = 06:00:00, to = "22:00" },
  { per_kwh = 2, from = "22:30", to = "02:30" },
  { per_kwh = 3 },
]"""


def prices(tmp_path, section):
    text = f"timezone = 'Europe/Oslo'\n[prices]\n{section}\n"
    text += "[[transformer]]\nid = 'a'\ncapacity_kw = 9\n"
    config = load_config(save(tmp_path, text, "site.toml"))
    return config.prices.read(config.timezone)


def hours(start, count=1):
    return at(start) + np.arange(count + 1) * 3600.0


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2026-01-13T05:00+01:00", [3, 5]),
        ("2026-07-14T05:00+02:00", [3, 4]),
        ("2026-01-17T05:00+01:00", [3, 3]),
        ("2026-03-31T21:00+02:00", [5, 2.5, 2, 2]),
        ("2026-12-23T23:00+01:00", [2, 1]),
        ("2028-02-29T12:00+01:00", [1]),
        ("2026-03-29T01:00+01:00", [2, 3]),
        ("2026-10-25T01:00+02:00", [2, 2.5, 2.5, 3]),
    ],
)
def test_a_tariff_by_season_weekday_and_local_clock(tmp_path, start, expected):
    read = pickle.loads(pickle.dumps(prices(tmp_path, TARIFF)))
    edges_s = hours(start, len(expected))
    assert list(read.driver_per_kwh(edges_s)) == pytest.approx(expected)
    assert not read.estimated(edges_s).any()


def test_fees_export_peak_and_scale(tmp_path):
    start = "2026-01-13T05:00+01:00"
    save(tmp_path, samples.awattar(slots(start, 60, [100, 200])), "a.json")
    section = "source = 'a.json'\nscale = 10\ncurrency = 'NOK'\nmarkup_per_kwh = 0.5\n"
    section += "export_per_kwh = 'market'\npeak_per_kw = 80\npeak_minutes = 60\n"
    read = prices(tmp_path, section + TARIFF.replace("tariff", "grid_fee_per_kwh"))
    assert list(read.driver_per_kwh(hours(start, 2))) == [1 + 3 + 0.5, 2 + 5 + 0.5]
    assert list(read.export_per_kwh.means(hours(start, 2))) == [1, 2]
    assert (read.currency, read.peak_per_kw, read.peak_interval_s) == ("NOK", 80, 3600)


def test_the_environment_overrides_keys(tmp_path, monkeypatch):
    save(tmp_path, samples.nord_pool(slots(2e9, 60, [{"NO1": 1, "NO2": 2}])), "a.json")
    for key, value in {"SOURCE": "a.json", "ZONE": "NO2", "GRID_FEE_PER_KWH": "0.25"}.items():
        monkeypatch.setenv(f"AMPHERD_PRICES__{key}", value)
    read = prices(tmp_path, "source = 'mqtt'")
    assert read.driver_per_kwh(np.array([2e9, 2e9 + 60])) == pytest.approx(0.252)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("", "source is required"),
        (f"source = 'mqtt'\n{TARIFF}", "both source and tariff"),
        ("source = 'nothing.csv'", r"prices\.source: .*nothing\.csv does not exist"),
        ("source = 7", "should be a file"),
        ("source = 'ftp://127.0.0.1/a'", "must look like https"),
        ("source = 'http://127.0.0.1/{day}'", "no placeholder"),
        ("source = 'http://127.0.0.1/?t={token}'", "set AMPHERD_PRICES__TOKEN"),
        ("source = 'a.json'", r'prices\.zone = "NAME" from: NO1, NO2'),
        ("source = 'a.json'\nzone = 'NO1'\ncurrency = 'EUR'", r"set prices\.scale"),
        ("tariff = [{per_kwh = 1, days = 'mon-fri'}]", "covers 00:00 on a Saturday"),
        ("tariff = [{per_kwh = 1}, {per_kwh = 2, days = 'sun'}]", "rule 2 never applies"),
        ("tariff = [{per_kwh = 1, days = 'someday'}]", r"tariff\[0\]: days: should be like"),
        ("tariff = [{per_kwh = 1, dates = '02-30'}]", "dates: should be month and day"),
        ("tariff = [{per_kwh = 1, from = '25:00'}]", "from: should be a time of day"),
        ("source = 'mqtt'\nexport_per_kwh = 'spot'", 'should be a price, or "market"'),
        ("source = 'mqtt'\npeak_minutes = 25", "should divide an hour"),
        ("source = 'mqtt'\nencoding = 'rot13'", "no text encoding"),
    ],
)
def test_mistakes_name_the_key_and_the_fix(tmp_path, section, message):
    save(tmp_path, samples.nord_pool(slots(2e9, 60, [{"NO1": 1, "NO2": 2}])), "a.json")
    with pytest.raises(InputError, match=message):
        prices(tmp_path, section)


DATED = """markup_per_kwh = 0.1
markup = [{ since = 2026-03-01, per_kwh = 0.2 }]
tariff = [
  { per_kwh = 1, from = "22:00", to = "06:00" },
  { per_kwh = 2 },
  { since = 2026-02-01, per_kwh = 3 },
  { since = "2026-04-01", per_kwh = 9, from = "00:00", to = "01:00" },
]"""


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2026-01-31T21:00+01:00", [2.1, 1.1, 1.1, 3.1]),
        ("2026-02-28T23:00+01:00", [3.1, 3.2]),
        ("2026-03-31T23:00+02:00", [3.2, 9.2, 3.2]),
    ],
)
def test_rules_and_the_markup_start_at_local_midnight_of_their_day(tmp_path, start, expected):
    edges_s = hours(start, len(expected))
    assert prices(tmp_path, DATED).driver_per_kwh(edges_s) == pytest.approx(expected)


def test_the_earliest_rules_also_hold_before_their_day(tmp_path):
    read = prices(tmp_path, "tariff = [{ since = 2026-02-01, per_kwh = 3 }]")
    assert read.driver_per_kwh(hours("2026-01-05T00:00+01:00")) == [3]


@pytest.mark.parametrize(
    ("rules", "complaint"),
    [
        ('{per_kwh = 1, to = "06:00"}, {since = 2026-02-01, per_kwh = 3}', "before 2026-02-01"),
        ("{since = 2199-01-01, per_kwh = 3}", "no rule holds before 2199-01-01"),
        ("{per_kwh = 1}" + ", {since = 2026-02-01, per_kwh = 3}" * 2, "rule 3 never applies"),
        ('{per_kwh = 1}, {since = "1.2.2026", per_kwh = 3}', "since: should be a day such as"),
        ("{per_kwh = 1}, {since = 2026-02-01T06:00:00, per_kwh = 3}", "without a time"),
    ],
)
def test_dated_rules_that_cannot_be_meant_are_refused(tmp_path, rules, complaint):
    with pytest.raises(InputError, match=complaint):
        prices(tmp_path, f"tariff = [{rules}]")

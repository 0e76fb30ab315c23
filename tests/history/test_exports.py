"""Real files from portals and loggers."""

import pytest

from tests.support.commands import PLANT, sunahead, write_config


@pytest.fixture
def run(shared, tmp_path):
    def run(name, zone, *flags):
        config = write_config(tmp_path, plant=PLANT.replace("Europe/Rome", zone))
        return sunahead("import", shared / "data/exports" / name, "--json", "--config", config, *flags)

    return run


@pytest.mark.parametrize(
    ("name", "zone", "flags", "day", "kwh"),
    [
        ("sma_sunny_explorer_2inv.csv", "Europe/Berlin", [], "2012-06-13", 36.122),
        ("sma_sunny_explorer_2inv.csv", "Europe/Berlin", ["--energy", "Gesamtertrag"], "2012-06-13", 36.122),
        ("sma_sunny_portal_week.csv", "Europe/Berlin", [], "2024-08-05", 18.325),
        ("fronius_solarweb_5min.csv", "Europe/Vienna", [], "2024-04-14", 51.408),
        ("fronius_solarweb_day.xlsx", "Europe/Vienna", [], "2025-01-28", 7.753),
        ("enphase_hourly.csv", "Europe/Amsterdam", [], "2023-06-13", 33.380),
        ("sungrow_isolarcloud_daily.csv", "Europe/Amsterdam", [], "2024-09-02", 56.7),
        ("campbell_toa5_1min.dat", "America/Phoenix", ["--power", "Sys1Wac_Avg"], "2015-11-11", 17.196),
        ("home_assistant_history.csv", "UTC", ["--unit", "kWh"], "2023-06-22", 10.804),
    ],
)
def test_check_values(run, name, zone, flags, day, kwh):
    assert run(name, zone, "--dry-run", *flags).json["days"][day] == pytest.approx(kwh, rel=0.002)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("campbell_toa5_1min.dat", "--power"),
        ("home_assistant_history.csv", "--unit"),
        ("sungrow_isolarcloud_daily.csv", "cannot train"),
    ],
)
def test_what_a_file_cannot_tell_stops_the_import(run, name, said):
    result = run(name, "UTC")
    assert result.status == 1
    assert said in result.err

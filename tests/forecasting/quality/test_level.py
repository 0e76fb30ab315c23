"""Outages that only the irradiance sensor shows."""

import numpy as np
import pytest

from agent.core.intervals import DAY
from agent.demo.world import PLANT
from agent.forecasting.evaluation.scoring import score_recent_days
from agent.forecasting.inputs.grid import DayGrid
from agent.forecasting.quality.level import SETTLED_DAYS, sensed_shares
from tests.support import plants

DAYS = 45


def shares_of(change):
    sun = plants.tables(*plants.simulated(3), DAYS - 1).sun
    grid, promise = DayGrid(sun, PLANT.site.longitude), sun.clear_power.to_numpy()
    return sensed_shares(change(promise, grid.row), promise, grid).tolist()


def test_a_sudden_loss_is_a_share_until_it_ends():
    shares = shares_of(lambda power, day: np.where((day >= 10) & (day < 20), 0.7, 1) * power)
    assert shares == [1] * 10 + [0.7] * 10 + [1] * 25


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda power, day: power * (1 - 0.01 * day), id="dirt"),
        pytest.param(lambda power, day: np.where(day >= 40, power.clip(0, 0.3), power), id="curtailment"),
        pytest.param(lambda power, day: np.where(day >= 40, 0.1, 1) * power, id="too little left"),
        pytest.param(lambda power, day: np.where(day >= DAYS - SETTLED_DAYS - 1, 0.7, 1) * power, id="a new size"),
        pytest.param(lambda power, day: power * np.nan, id="no readings"),
    ],
)
def test_other_losses_are_not_outages(change):
    assert set(shares_of(change)) == {1}


@pytest.mark.parametrize(("seen", "held"), [(1, 1), (2, 2), (5, 3)])
def test_a_share_is_forgotten_after_some_days_that_do_not_tell(seen, held):
    shares = shares_of(lambda power, day: np.select([day < 10, day < 10 + seen], [1, 0.6], np.nan) * power)
    assert shares == [1] * 10 + [0.6] * (seen + held) + [1] * (35 - seen - held)


def test_the_forecast_follows_the_share_and_the_model_learns_the_whole_plant():
    measured, weather = plants.simulated()
    out = (measured.index >= plants.start(20)) & (measured.index < plants.start(20) + 5 * DAY)
    healthy, _ = plants.replay(measured, weather, 24, 29)
    days, _ = plants.replay(measured.assign(power_kw=measured.power_kw * np.where(out, 0.6, 1)), weather, 24, 29)
    assert days[0].available[48] == pytest.approx(0.6, abs=0.03) and days[-1].available[48] == 1
    assert days[0].energy_kwh / healthy[0].energy_kwh == pytest.approx(0.6, abs=0.04)
    assert days[-1].energy_kwh / healthy[-1].energy_kwh == pytest.approx(1, abs=0.03)


def test_the_inverters_word_comes_before_the_sensors():
    measured, weather = plants.simulated()
    measured.loc[plants.start(20) :, "power_kw"] *= 0.6
    (day,), _ = plants.replay(measured.assign(available=1.0), weather, 24)
    assert set(day.available) == {1}


def test_status_says_which_share_the_forecast_assumes():
    measured, weather = plants.simulated()
    measured.loc[plants.start(20) :, "power_kw"] *= 0.6
    _, problems = score_recent_days(PLANT, None, plants.tables(measured, weather, 24), [])
    assert any("of the plant works" in problem.message for problem in problems)

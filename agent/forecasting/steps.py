"""Finding the days on which the plant's size changed for good: an array added, an inverter lost.

The ratio of output to forecast is mostly weather, so only a step far outside its noise counts.
"""

import numpy as np

from agent.forecasting.grid import Grid, over_days, ratio
from agent.forecasting.physics import Floats

BEFORE, AFTER, SOONEST = 21, 14, 3  # days
SMALLEST, SMALLEST_UNSEEN = 0.25, 0.3  # as logarithms; with a sensor, and without
CERTAINTY = 4.0  # standard errors

Steps = list[tuple[int, float]]  # the first day, and the factor by which output changed


def find_steps(power: Floats, sensor: Floats, forecast: Floats, clear: Floats, grid: Grid) -> Steps:
    """`sensor` and `forecast` are the power that each of them promises."""
    by_sensor, by_forecast = (_daily(power, promise, clear, grid) for promise in (sensor, forecast))
    by_sky = _daily(power, clear, clear, grid)
    sensor_step, sensor_score = _change(by_sensor, 0.5)
    forecast_step, forecast_score = _change(by_forecast, 0.5)
    sky_step, _ = _change(by_sky, 0.85)
    # Haze and seasons fool the forecast, so a sensor has the say. A new sensor fools itself, so the sky must agree.
    has_sensor = np.isfinite(sensor_step)
    step = np.where(has_sensor, sensor_step, forecast_step)
    large = abs(step) > np.where(has_sensor, SMALLEST, SMALLEST_UNSEEN)
    confirmed = (
        large & (np.sign(step) * sky_step > 0.6 * abs(step)) & ~(np.sign(step) * forecast_step < 0.4 * abs(step))
    )
    score = np.nan_to_num(np.where(confirmed, np.where(has_sensor, sensor_score, forecast_score), 0))

    steps = []
    while score.max() > CERTAINTY:
        best = int(score.argmax())
        series = by_sensor if has_sensor[best] else by_forecast
        day = _sharpest(series, best, step[best])
        size = step[day] if score[day] else step[best]
        # Seasons creep; hardware changes overnight.
        known = np.flatnonzero(np.isfinite(series))
        earlier, later = series[known[known < day][-4:]], series[known[known >= day][:4]]
        if len(earlier) and len(later) and (np.median(later) - np.median(earlier)) / size > 0.7:
            steps.append((grid.first_day + day, float(np.exp(size))))
        score[max(0, best - BEFORE) : best + BEFORE] = 0
    return sorted(steps)


def to_present_size(days: Floats, steps: Steps) -> Floats:
    """What each day's power must be multiplied by."""
    factor = np.ones(len(days))
    for first, change in steps:
        factor[days < first] *= change
    return factor


def _daily(power: Floats, promise: Floats, clear: Floats, grid: Grid) -> Floats:
    """The logarithm of output over promise, on days that promise enough to tell."""
    both = np.isfinite(power + promise)
    promised = grid.total(promise * both)
    return np.asarray(
        np.log(ratio(grid.total(power * both), np.where(promised > 0.35 * grid.total(clear), promised, 0)).clip(0.02))
    )


def _change(series: Floats, level: float) -> tuple[Floats, Floats]:
    """For each day: the level from it on against the level before it, and that in standard errors."""

    def before(values: Floats, at: float) -> Floats:
        return np.asarray(np.r_[np.nan, over_days(values, at, BEFORE - 1, at_least=7)[:-1]])

    def after(at: float) -> Floats:
        return over_days(series, at, 0, AFTER - 1, at_least=SOONEST)

    step = after(level) - before(series, level)
    noise = np.maximum(np.maximum(before(series, 0.8) - before(series, 0.2), after(0.8) - after(0.2)) / 1.68, 0.03)
    count = np.convolve(np.isfinite(series), np.ones(AFTER))[AFTER - 1 :]
    return step, abs(step) / (1.25 * noise * np.sqrt(1 / count.clip(1) + 1 / BEFORE))


def _sharpest(series: Floats, near: int, step: float) -> int:
    """A median finds a step within days of its place; the split with the least error finds the day."""
    first = max(0, near - AFTER)
    part = series[first : near + AFTER]
    middle = (
        np.nanmedian(series[first:near]) + step / 2 if np.isfinite(series[first:near]).any() else np.nanmedian(part)
    )
    return first + int(np.r_[0, np.nan_to_num(np.sign((part - middle) * step)).cumsum()][:-1].argmin())

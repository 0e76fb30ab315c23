"""The share of the plant that is in service, by the irradiance sensor, for a plant whose inverters do not tell.

Power over irradiance is free of the weather's error. An outage lowers it suddenly, unlike dirt and the seasons, and by
the same factor all day, unlike curtailment and shade.
"""

from statistics import median

import numpy as np

from agent.forecasting.inputs.grid import DayGrid, quantile_of_last_axis
from agent.forecasting.inputs.numeric import Floats, masked

MIN_PROMISE = 0.15  # per unit; in less light the yield is mostly noise
MIN_INTERVALS = 8
MIN_FLATNESS = 0.78  # the day's low yields over its high ones
REFERENCE_DAYS = 5  # the last healthy days, whose median is the usual level
SETTLED_DAYS = 30  # a loss that lasts longer is the plant's new size
MAX_SHARE, MIN_SHARE = 0.89, 0.4  # above, it is the sensor's noise; below, too little is left to scale up
MAX_UNSEEN_DAYS = 3  # a share holds over days that are too dull to tell: as many as have shown it, up to this


def sensed_shares(power: Floats, promise: Floats, grid: DayGrid) -> Floats:
    """For each day, the share of the plant in service. It is 1 where nothing is seen.

    `power` is NaN where it cannot be trusted. `promise` is the power that the sensors promise. Both are per unit.
    """
    yields = grid.fold(masked(power, promise > MIN_PROMISE) / promise.clip(MIN_PROMISE))
    # Passing cloud lowers the yield more often than it raises it, so the day's level is a high quantile.
    low, high = (quantile_of_last_axis(yields, level, MIN_INTERVALS) for level in (0.25, 0.75))
    shares = _against_healthy_days(masked(high, low > MIN_FLATNESS * high))
    return np.where(shares >= MIN_SHARE, shares, 1).round(2)


def _against_healthy_days(levels: Floats) -> Floats:
    """Each day's level over that of the last healthy days before it, or 1 if it is healthy itself."""
    shares = np.ones(len(levels))
    healthy: list[int] = []
    out: list[int] = []
    for day in np.flatnonzero(np.isfinite(levels)).tolist():
        if out and day - out[0] >= SETTLED_DAYS:
            shares[out[0] :], healthy, out = 1, out, []
        usual = median(levels[healthy[-REFERENCE_DAYS:]]) if len(healthy) >= REFERENCE_DAYS else 0
        if levels[day] < MAX_SHARE * usual:
            out.append(day)
            shares[day : day + 1 + min(len(out), MAX_UNSEEN_DAYS)] = levels[day] / usual
        else:
            healthy.append(day)
            shares[day:], out = 1, []
    return shares

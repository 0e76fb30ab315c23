"""Making the bands and the bias honest, by the plant's own out-of-sample errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from agent.forecasting.physics import Floats
from agent.forecasting.spread import LEVELS, Spread, weighted_quantiles

HALF_LIFE_DAYS = 60
PRIOR_DAYS = 8  # with this many days of errors, they are half believed
CAUTION = 1.04  # tomorrow is further from the training days than a held-back day is
USUAL_DAY_ERROR = 0.27  # one standard deviation of a day's energy, in summed band widths


@dataclass(frozen=True)
class Calibration:
    levels: Floats = field(default_factory=lambda: LEVELS)  # the raw level that each true one needs
    shift: float = 0  # in band widths, so that sure forecasts move least
    day_errors: Floats = field(default_factory=lambda: USUAL_DAY_ERROR * ndtri(LEVELS))

    def point(self, spread: Spread) -> Floats:
        return spread.point + self.shift * spread.width

    def quantiles(self, spread: Spread, levels: Sequence[float]) -> Floats:
        raw = np.interp(ndtr(CAUTION * ndtri(levels)), LEVELS, self.levels)
        place = np.interp(raw, LEVELS, np.arange(len(LEVELS)))
        low, ordered = place.astype(int).clip(0, len(LEVELS) - 2), np.sort(spread.quantiles)
        return np.asarray(ordered[:, low] + (ordered[:, low + 1] - ordered[:, low]) * (place - low))

    def energies(self, total: float, total_width: float, levels: Sequence[float]) -> Floats:
        """Errors within a day partly cancel, so this band is narrower than the sum of the intervals'."""
        return np.asarray(total + total_width * CAUTION * np.interp(levels, LEVELS, self.day_errors))


def calibrate(history: pd.DataFrame, held_back: Spread, remove_bias: bool) -> Calibration:
    rows = np.isfinite(held_back.point + history.outcome.to_numpy()) & history.lit.to_numpy()
    if rows.sum() < 24:
        return Calibration()
    spread = Spread(held_back.point[rows], np.sort(held_back.quantiles[rows]).clip(0))
    outcome, day = history.outcome.to_numpy()[rows], history.day.to_numpy()[rows]
    weight = 0.5 ** ((day.max() - day) / HALF_LIFE_DAYS)
    days = len(np.unique(day))
    belief = days / (days + PRIOR_DAYS)

    levels = LEVELS + belief * (weighted_quantiles(_levels_reached(spread.quantiles, outcome), weight, LEVELS) - LEVELS)
    shift = belief * weight @ (outcome - spread.point) / max(weight @ spread.width, 1e-9) if remove_bias else 0
    sums = (
        pd.DataFrame({"error": outcome - spread.point - shift * spread.width, "width": spread.width, "weight": weight})
        .groupby(day)
        .sum()
    )
    day_errors = weighted_quantiles(
        (sums.error / sums.width.clip(1e-6)).to_numpy(), sums.weight.to_numpy() ** 0.5, LEVELS
    )
    return Calibration(levels, float(shift), belief * day_errors + (1 - belief) * Calibration().day_errors)


def _levels_reached(quantiles: Floats, outcome: Floats) -> Floats:
    """At which level of its own forecast each outcome fell. Ties, as at zero, count as the middle of their run."""
    rows = np.arange(len(outcome))
    upper = (quantiles < outcome[:, None]).sum(axis=1).clip(1, len(LEVELS) - 1)
    low, high = quantiles[rows, upper - 1], quantiles[rows, upper]
    between = LEVELS[upper - 1] + np.diff(LEVELS)[upper - 1] * ((outcome - low) / (high - low).clip(1e-9)).clip(0, 1)
    ties = quantiles == outcome[:, None]
    return np.where(ties.any(axis=1), 0.5, between)

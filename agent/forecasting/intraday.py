"""Fitting the intraday correction on out-of-sample errors. `core.intraday` applies it."""

import numpy as np
import pandas as pd

from agent.core.intraday import HALF_LIVES, MEMORY, Intraday
from agent.forecasting.kernels import ridge
from agent.forecasting.physics import Floats

LEADS, FADING = 28, 8  # intervals; over the last of them the correction fades to nothing
DAYS = 120
DIM = 0.02  # per unit of nameplate
PRIOR = 0.5


def usual(dc_kwp: float) -> Intraday:
    """For a plant without a record."""
    return Intraday(
        [(_usual_weights(lead) * _fade(lead)).tolist() for lead in range(LEADS)],
        [_usual_spread(lead) for lead in range(LEADS)],
        DIM * dc_kwp,
    )


def fit_intraday(history: pd.DataFrame, held_back: Floats, dc_kwp: float) -> Intraday:
    recent = (history.day > history.day.max() - DAYS).to_numpy()
    forecast, outcome = held_back[recent], history.outcome.to_numpy()[recent]
    clear = (history.scale * history.lit).to_numpy()[recent]
    errors, level, confidence = signals(outcome, forecast, clear)
    error, weights, spreads = outcome - forecast, [], []
    for lead in range(LEADS):
        now = np.flatnonzero(confidence[: len(error) - lead] > 0.3)
        now = now[np.isfinite(error[now + lead]) & (clear[now + lead] > 0)]
        then, prior = now + lead, _usual_weights(lead)
        x = np.column_stack(
            [errors[now] * clear[then, None], level[now] * clear[then] - confidence[now] * forecast[then]]
        )
        y, change = error[then] - x @ prior, np.zeros(len(prior))
        for _ in range(5):  # reweighted towards least absolute error
            change = ridge(x, y, 0.05 / abs(y - x @ change).clip(0.01), PRIOR)
        left = (abs(y - x @ change).sum() + _usual_spread(lead) * 5) / (abs(error[then]).sum() + 5)
        weights.append(((prior + change) * _fade(lead)).round(4).tolist())
        spreads.append(round(1 - _fade(lead) * (1 - min(float(left), 1)), 4))
    return Intraday(weights, spreads, DIM * dc_kwp)


def signals(outcome: Floats, forecast: Floats, clear: Floats) -> tuple[Floats, Floats, Floats]:
    """`core.intraday.recent` for the start of every interval at once."""
    counted = np.isfinite(outcome - forecast) & (clear > 0)

    def faded(values: Floats, half_life: float) -> Floats:
        return np.convolve(np.where(counted, values, 0), np.r_[0, 0.5 ** (np.arange(MEMORY) / half_life)])[
            : len(values)
        ]

    seen = [faded(clear, half_life) + DIM for half_life in HALF_LIVES]
    errors = np.column_stack([faded(outcome - forecast, h) / s for h, s in zip(HALF_LIVES, seen, strict=True)])
    return errors, faded(forecast, HALF_LIVES[1]) / seen[1], 1 - DIM / seen[1]


def _usual_weights(lead: int) -> Floats:
    return np.asarray(
        np.array([0.2 + 0.65 * 0.5 ** (lead / 1.2), 0.3 * (1 - 0.5**lead), 0.15, 0.05]) * 0.5 ** (lead / 14)
    )


def _usual_spread(lead: int) -> float:
    return float(1 - 0.55 * 0.5 ** (lead / 4) * _fade(lead))


def _fade(lead: int) -> float:
    return min(1, (LEADS - lead) / FADING)

"""One published method on its own, given a spread so that it can stand in for the blend."""

from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from agent.forecasting.methods import METHODS, Predictor
from agent.forecasting.spread import Spread, guessed
from agent.forecasting.tuning import TooLittleDataError

HELD_BACK_DAYS = 10


@dataclass(frozen=True)
class Alone:
    members: list[str]
    predictor: Predictor
    left_out: dict[str, str] = field(default_factory=dict)

    def spread(self, frame: pd.DataFrame) -> Spread:
        clear = (frame.envelope * frame.scale).fillna(frame.clear_power).to_numpy()
        return guessed(self.predictor.predict(frame).clip(0), clear)


def fit_alone(history: pd.DataFrame, method: str) -> tuple[Alone, Spread]:
    """Also returns forecasts for the last days, by a fit that had not seen them, and NaN for the rest."""
    fitted = Alone([method], METHODS[method](history))
    days = history.day[history.power.notna()].unique()
    unseen = (history.day >= days[-min(HELD_BACK_DAYS, max(1, len(days) // 3))]).to_numpy()
    held_back = Spread.unknown(len(history))
    with suppress(TooLittleDataError):
        earlier = Alone([method], METHODS[method](history[~unseen]))
        held_back.point[unseen], held_back.quantiles[unseen] = earlier.spread(history[unseen])
    return fitted, held_back

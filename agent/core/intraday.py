"""Correcting the day-ahead curve by the latest measurements. The daemon and the backtest both call this."""

from collections.abc import Sequence

from msgspec import Struct

MEMORY = 32  # intervals looked back
HALF_LIVES = (0.35, 2.0, 10.0)  # in intervals: the last reading, the last hour, the day so far
SIGNALS = len(HALF_LIVES) + 1

_DECAYS = [[0.5 ** (age / half_life) for age in range(MEMORY)] for half_life in HALF_LIVES]


class Intraday(Struct, frozen=True):
    """For each lead, counted in intervals from the one now starting."""

    weights: list[list[float]]
    spread: list[float]  # the band's width, as a share of the day-ahead band's
    dim: float  # the clear-sky power below which a reading says little about the sky


class Recent(Struct, frozen=True):
    errors: list[float]  # measured minus forecast, as shares of clear-sky power, at each half-life
    forecast: float  # what the forecast's own share was
    confidence: float  # falls to 0 in the dark, or without measurements


def recent(measured: Sequence[float | None], forecast: Sequence[float], clear: Sequence[float], dim: float) -> Recent:
    """The intervals before now, oldest first."""
    rows = [
        (age, m - f, f, c)
        for age, m, f, c in zip(range(MEMORY), measured[::-1], forecast[::-1], clear[::-1], strict=False)
        if m is not None and c > 0
    ]
    seen = [sum(decay[age] * c for age, _, _, c in rows) + dim for decay in _DECAYS]
    errors = [sum(decay[age] * e for age, e, _, _ in rows) / s for decay, s in zip(_DECAYS, seen, strict=True)]
    usual = sum(_DECAYS[1][age] * f for age, _, f, _ in rows) / seen[1]
    return Recent(errors, usual, 1 - dim / seen[1])


def signals(now: Recent, forecast: float, clear: float) -> list[float]:
    """What the weights multiply, for one interval ahead. The last discounts a change that is only forecast."""
    return [*(error * clear for error in now.errors), now.forecast * clear - now.confidence * forecast]


def correct(
    intraday: Intraday, now: Recent, lead: int, power: float, quantiles: Sequence[float], clear: float, most: float
) -> tuple[float, list[float]]:
    """One interval's power and quantiles. Beyond the last lead they are the day-ahead ones."""
    if lead >= len(intraday.weights) or clear <= 0:
        return power, list(quantiles)
    shift = sum(w * s for w, s in zip(intraday.weights[lead], signals(now, power, clear), strict=True))
    spread = 1 - now.confidence * (1 - intraday.spread[lead])

    def bounded(value: float) -> float:
        return min(max(value, 0.0), most)

    return bounded(power + shift), [bounded(power + shift + (q - power) * spread) for q in quantiles]


def counts(power: float | None, coverage: float | None, state: str | None) -> bool:
    """Whether a measurement says anything about what the plant can deliver."""
    return power is not None and state != "curtailed" and not (coverage is not None and coverage < 0.5)

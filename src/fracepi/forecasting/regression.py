"""A quantile regression of the weeks ahead on a series' past, and the model's weight beside it.

No predictor depends on the size of a place, so one set of coefficients serves every series.
`python -m benchmarks.forecast_coefficients` fits them, and docs/forecasting.md says on what.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fracepi._arrays import Array
from fracepi.forecasting.members import YEAR, PlaceHistory, filtered
from fracepi.forecasting.scoring import LEVELS

_ERRORS = special.stdtrit(3, LEVELS)
_KEPT = 0.8
_YEAR_WEEKS, _LOWEST_HEIGHT = 52, -2.0
_PRESENT_WAVE, _FEWEST_FOR_WAVES = 8, 30
_FEWEST_SHARED = 9
_NEW_YEAR = -2 / 7  # 1969-12-30, in weeks
_HOLIDAY_WEEKS, _PRESENT_WINTER, _CLEAR_EXCESS = 3, 17, 0.2


class RegressionTable(NamedTuple):
    change: Mapping[str, float]
    """Of the median's change in log(1 + count)."""
    below: Mapping[str, float]
    """Of the logarithm of the scale of errors below the median."""
    above: Mapping[str, float]
    model: Mapping[str, float]
    """Of the log odds of the model's weight."""


FITTED = RegressionTable(
    change={
        "constant": 0.024,
        "growth": 0.711,
        "height": -0.103,
        "room": 0.354,
        "surprise": -0.251,
        "new year": 0.505,
        "elsewhere": 1.0,
    },
    below={"constant": -0.176, "error": 1.194, "noise": 0.281, "daily": 0.133},
    above={"constant": -0.239, "error": 0.848, "noise": 0.729, "daily": -0.528},
    model={"constant": -1.308, "noise": -1.102, "daily": 1.715},
)


class Predictors(NamedTuple):
    """Of one forecast, or of many along a first axis. All but `model` have an axis of weeks."""

    level: Array
    change: Mapping[str, Array]
    spread: Mapping[str, Array]
    model: Mapping[str, Array]


def predictors(own: PlaceHistory, others: Sequence[PlaceHistory], weeks: int) -> Predictors:
    trend, each_week = filtered(own.counts, weeks), np.ones(weeks)
    # Bounded, so that a backlog or the end of an outbreak is not extrapolated.
    growth = np.tanh(trend.growth)
    height = trend.level - np.log1p(np.nanmean(own.counts[-_YEAR_WEEKS:]))
    rates = {
        "constant": 1.0,
        "growth": growth,
        "height": max(height, _LOWEST_HEIGHT),
        "room": max(growth, 0) * np.tanh(_room(own.counts, trend.level)),
        "surprise": trend.errors[0],
        "elsewhere": np.sqrt(trend.noise_share) * _lead_elsewhere(own, others),
    }
    fading = np.cumsum(_KEPT ** np.arange(weeks))
    kind = {"constant": 1.0, "noise": trend.noise_share, "daily": float(own.daily)}
    return Predictors(
        trend.level * each_week,
        {name: rate * fading for name, rate in rates.items()} | {"new year": _holiday(own, weeks)},
        {name: value * each_week for name, value in kind.items()} | {"error": np.log(trend.errors)},
        {name: np.array(value) for name, value in kind.items()},
    )


def change(known: Predictors, coefficients: RegressionTable = FITTED) -> Array:
    """In the median of log(1 + count), by each week."""
    return _sum(coefficients.change, known.change)


def fan(known: Predictors, changes: Array, coefficients: RegressionTable = FITTED) -> Array:
    """log(1 + quantile) as [..., week, level], about these changes in the level.

    Errors upwards add to the count and do not multiply it, since no epidemic grows for long.
    """
    below, above = (
        np.exp(_sum(side, known.spread))[..., None]
        for side in (coefficients.below, coefficients.above)
    )
    errors = [below * _ERRORS[_ERRORS <= 0], np.log1p(above * _ERRORS[_ERRORS > 0])]
    return np.asarray(
        np.maximum((known.level + changes)[..., None] + np.concatenate(errors, -1), 0)
    )


def model_weight(known: Predictors, coefficients: RegressionTable = FITTED) -> Array:
    return np.asarray(special.expit(_sum(coefficients.model, known.model)))


def _sum(coefficients: Mapping[str, float], values: Mapping[str, Array]) -> Array:
    return np.asarray(sum(factor * values[name] for name, factor in coefficients.items()))


def _room(counts: Array, level: float) -> float:
    """How far the level is below the peak of earlier waves; 0 if the past is too short to say."""
    if np.isfinite(counts).sum() < _FEWEST_FOR_WAVES:
        return 0.0
    return float(np.log1p(np.nanmax(counts[:-_PRESENT_WAVE])) - level)


def _lead_elsewhere(own: PlaceHistory, others: Sequence[PlaceHistory]) -> float:
    """The mean growth of all places less this one's, as far as they have moved together."""
    current = [p for p in others if abs(p.end - own.end) < 0.5 and len(p.logs) >= _FEWEST_SHARED]
    shared = min(_YEAR_WEEKS, *(len(place.logs) for place in (own, *current)))
    if not current or shared < _FEWEST_SHARED:
        return 0.0
    logs = np.array([own.logs[-shared:], np.mean([p.logs[-shared:] for p in current], axis=0)])
    steps = logs[:, 2:] - logs[:, :-2]
    if steps.std(axis=1).min() < 1e-9:
        return 0.0
    growths = np.tanh([place.growth for place in (own, *current)])
    alike = np.asarray(np.corrcoef(steps))[0, 1]
    return float(max(alike, 0) * (growths.mean() - growths[0]))


def _holiday(own: PlaceHistory, weeks: int) -> Array:
    """The change in a bump about 30 December, for a series that was high then in earlier years.

    Winter diseases peak over the holidays. Daily reports do not show it, since reporting pauses.
    """
    if own.daily or not own.dated:
        return np.zeros(weeks)
    size, half = len(own.counts), _YEAR_WEEKS // 2
    ahead = np.arange(1 - size, weeks + 1)
    away = (own.end + ahead - _NEW_YEAR + YEAR / 2) % YEAR - YEAR / 2
    earlier = (np.abs(away) <= _HOLIDAY_WEEKS) & (ahead < -_PRESENT_WINTER)
    excess = [
        own.logs[week] - own.logs[max(week - half, 0) : week + half].mean()
        for week in np.flatnonzero(earlier[:size] & np.isfinite(own.counts))
    ]
    if not excess:
        return np.zeros(weeks)
    bump = np.exp(-(away[size - 1 :] ** 2) / 2)
    return np.asarray(np.clip(np.mean(excess) / _CLEAR_EXCESS, 0, 1) * (bump[1:] - bump[0]))

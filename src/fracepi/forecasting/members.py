"""What the past of a series says: its trend, and its course in earlier years.

Each function takes weekly counts that end at the last report, with NaN for a missing week, and
works on log(1 + count).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fracepi._arrays import Array

YEAR = 365.25 / 7

_DEGREES = 5
_GROWTH_SDS, _NOISE_SDS = (0.04, 0.08, 0.16, 0.32, 0.64), (0.02, 0.05, 0.12, 0.3, 0.7)
_FILTERED_WEEKS, _PERSISTENCE, _MEMORY = 30, 0.75, 0.9

_SEASON_KERNEL = np.array([1.0, 2, 3, 4, 3, 2, 1])
_PRIOR_SLOPE, _PRIOR_WEEKS = 0.5, 8


@dataclass(frozen=True, eq=False)
class PlaceHistory:
    """The weekly counts of one place."""

    counts: Array
    end: float
    """When the last week ends, in weeks on an axis that all places share."""
    unit: float = 1.0
    """What a count of 1 stands for in the data."""
    dated: bool = False
    """Whether that axis begins on 1970-01-01."""
    daily: bool = False
    """Whether the counts were made from daily reports."""

    @cached_property
    def logs(self) -> Array:
        """With missing weeks interpolated."""
        times, seen = np.arange(len(self.counts)), np.isfinite(self.counts)
        return np.asarray(np.interp(times, times[seen], np.log1p(self.counts[seen])))

    @cached_property
    def growth(self) -> float:
        return filtered(self.counts, 1).growth


class Trend(NamedTuple):
    """Where a series stands at its last report."""

    level: float
    growth: float
    errors: Array
    """The scale of a forecast's error, for each week ahead."""
    noise_share: float
    """Of the variance of a week's surprise, the share that is reporting noise."""


def filtered(counts: Array, weeks: int) -> Trend:
    """Kalman filters of a damped trend, one for each pair of variances.

    They are averaged by how well each foretold the recent weeks.
    """
    counts = counts[-_FILTERED_WEEKS:]
    first, *later = counts[np.argmax(np.isfinite(counts)) :].tolist()
    step, noise = (np.square(one).ravel() for one in np.meshgrid(_GROWTH_SDS, _NOISE_SDS))
    level, growth, fit = np.full_like(step, np.log1p(first)), 0 * step, 0 * step
    spread = noise + 1 / (1 + first), 0 * step, step / (1 - _PERSISTENCE**2)
    for count in later:
        growth, spread, fit = _PERSISTENCE * growth, _week_later(*spread, step), _MEMORY * fit
        level = level + growth
        if np.isfinite(count):
            of_level, shared, of_growth = spread
            variance, surprise = of_level + noise + 1 / (1 + count), np.log1p(count) - level
            tail = np.log1p(surprise**2 / variance / _DEGREES)
            fit -= (np.log(variance) + (_DEGREES + 1) * tail) / 2
            gain, growth_gain = of_level / variance, shared / variance
            level, growth = level + gain * surprise, growth + growth_gain * surprise
            spread = of_level * (1 - gain), shared * (1 - gain), of_growth - growth_gain * shared
    weights, errors = special.softmax(fit), []
    now = max(float(weights @ level), 0.0)
    for _ in range(weeks):
        spread = _week_later(*spread, step)
        errors.append(weights @ np.sqrt(spread[0] + noise + np.exp(-now)))
    scatter = (weights @ np.sqrt(noise)) ** 2 + np.exp(-now)
    share = scatter / (scatter + (weights @ np.sqrt(step)) ** 2)
    return Trend(now, float(weights @ growth), np.array(errors), float(share))


def _week_later(
    of_level: Array, shared: Array, of_growth: Array, step: Array
) -> tuple[Array, Array, Array]:
    """The variances of the level and the growth, and their covariance."""
    shared, of_growth = _PERSISTENCE * shared, _PERSISTENCE**2 * of_growth + step
    return of_level + 2 * shared + of_growth, shared + of_growth, of_growth


def past_seasons(counts: Array, weeks: int) -> tuple[Array, float]:
    """The mean change over the same weeks of earlier years, and how far such changes have held.

    That is the slope of each week's growth on that of earlier years, from 0 to 1. Without an
    earlier year it is 0.
    """
    growth, reach = np.diff(np.log1p(counts), prepend=np.nan), len(_SEASON_KERNEL) // 2
    size, seen = len(growth), np.isfinite(growth)
    if size < YEAR + reach:
        return np.zeros(weeks), 0.0
    sums, cover = (np.convolve(y, _SEASON_KERNEL, "same") for y in (np.nan_to_num(growth), seen))
    lags = np.round(YEAR * np.arange(1, size / YEAR + 1)).astype(int)
    then = np.arange(size + weeks) - lags[:, None]
    inside = (reach < then) & (then < size)
    sums, cover = ((inside * y[then.clip(0, size - 1)]).sum(axis=0) for y in (sums, cover))
    usual = np.divide(sums, cover, out=0 * sums, where=cover > 0)
    if not cover[size] or not (known := usual[: size + 1][cover[: size + 1] > 0]).any():
        return np.zeros(weeks), 0.0
    prior, expected = _PRIOR_WEEKS * np.mean(known**2), usual[:size][seen]
    slope = (growth[seen] @ expected + _PRIOR_SLOPE * prior) / (expected @ expected + prior)
    return np.cumsum(usual[size:]), float(np.clip(slope, 0, 1))

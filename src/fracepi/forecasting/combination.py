"""The model's forecast of one series, averaged with those that the past alone gives."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fracepi._arrays import Array
from fracepi.fitting.observation.targets import Clock, Target
from fracepi.forecasting import members, regression
from fracepi.forecasting.calendar import LONGEST_SHARED, weeks_to_last_report
from fracepi.forecasting.drift import WEEK
from fracepi.forecasting.members import PlaceHistory
from fracepi.forecasting.paths import Begun

_FEWEST_WEEKS = 3
_MOST_FOR_SEASONS = 0.25
_UNITS_IN_LARGEST = 1000


class Combined(NamedTuple):
    quantiles: Array
    """[horizon, level], as is `model`."""
    model: Array
    weights: Mapping[str, float]
    whole: bool = False

    @staticmethod
    def alone(model: Array) -> Combined:
        return Combined(model, model, {"model": 1.0})

    def changed(self, what_if: Array) -> Array:
        """Each quantile times the factor by which a what-if moves the model's own."""
        if len(self.weights) == 1:
            return what_if
        factors = np.divide(what_if, self.model, out=np.ones_like(what_if), where=self.model > 0)
        moved = np.sort(self.quantiles * factors + what_if * (self.model == 0))
        return moved.round() if self.whole else moved


def past_of(history: Target, clock: Clock) -> PlaceHistory | None:
    """The weekly counts, unless they are too few, too far apart or negative."""
    values = weeks_to_last_report(history)
    sparse = np.isfinite(values).sum() < _FEWEST_WEEKS or np.isnan(values[-_FEWEST_WEEKS:]).all()
    if sparse or (interval := float(np.median(np.diff(history.ends)))) > LONGEST_SHARED:
        return None
    if np.nanmin(values) < 0 or not np.nanmax(values):
        return None
    # Rates and shares are counted in a unit of their own, so that their scale does not matter.
    unit = float(np.nanmax(values)) / _UNITS_IN_LARGEST if (history.values % 1).any() else 1.0
    end = (history.ends[-1] + clock.day_zero) / WEEK
    return PlaceHistory(values / unit, end, unit, clock.dated, daily=interval < 2)


def combine(
    model: Array,
    history: Target,
    ends: Array,
    begun: Begun,
    clock: Clock,
    others: Sequence[PlaceHistory] = (),
) -> Combined:
    """A weighted mean of each quantile's logarithm. All times are on the history's clock."""
    own = past_of(history, clock)
    if own is None or model.min() < 0:
        return Combined.alone(model)
    unit, last = own.unit, own.unit * own.counts[-1]
    steps = np.maximum((ends - history.ends[-1]) / WEEK, 1)
    fans, weights = _members(own, others, math.ceil(steps[-1]))
    logs = weights["model"] * np.log1p(model / unit)
    for name, fan in fans.items():
        ahead = np.arange(1, len(fan) + 1)
        quantiles = np.expm1([np.interp(steps, ahead, one) for one in fan.T]).T
        if (days_left := ends[0] - begun.until) < WEEK - 1e-6:
            # The days that are left keep the share that they had of the last seven.
            left = max(1 - begun.total / last, 0) if last > 0 else days_left / WEEK
            quantiles[0] = max(begun.total, 0) / unit + left * quantiles[0]
        logs += weights[name] * np.log1p(quantiles)
    quantiles, whole = unit * np.expm1(logs), not ((history.values % 1).any() or (model % 1).any())
    return Combined(quantiles.round() if whole else quantiles, model, weights, whole)


def _members(
    own: PlaceHistory, others: Sequence[PlaceHistory], weeks: int
) -> tuple[dict[str, Array], dict[str, float]]:
    """Each one's log(1 + quantile) as [week, level], and the weights, with the model's."""
    known = regression.predictors(own, others, weeks)
    change, model = regression.change(known), float(regression.model_weight(known))
    fans, weights = {"trend": regression.fan(known, change)}, {"model": model, "trend": 1 - model}
    seasonal, slope = members.past_seasons(own.counts, weeks)
    if slope:
        # Not fitted: the development series have too few years that repeat to say what it is worth.
        share = _MOST_FOR_SEASONS * slope**2 * (1 - model)
        fans["past seasons"] = regression.fan(known, seasonal)
        weights |= {"trend": 1 - model - share, "past seasons": share}
    return fans, weights

"""A fit as JSON. `saving` reads it back."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

from fracepi._files import record_head
from fracepi.inference.profiles import R0
from fracepi.inference.search import agreeing

if TYPE_CHECKING:
    from fracepi.inference.result import Fit


def fit_record(fit: Fit) -> dict[str, Any]:
    """The results by their public names; then, under `state`, all that `load_fit` needs."""
    problem, chains = fit._problem, fit._posterior
    names = [axis.name for axis in problem.axes]
    return {
        **record_head("fit"),
        "operator": str(fit.operator),
        **results(fit),
        "profiles": {
            name: {"values": profile.values, "deviance": profile.deviance}
            for name, profile in fit._profiles.items()
            if name != R0
        },
        "diagnostics": chains
        and {
            "r_hat": dict(zip(names, chains.r_hat.tolist(), strict=True)),
            "effective_size": dict(zip(names, chains.effective_size.tolist(), strict=True)),
        },
        "notes": fit._notes,
        "settings": settings(fit),
        "fitted": fit._table(),
        "model": fit.model._record(),
        "state": _spelled_out(
            {
                "problem": {**_fields(problem), "model": problem.model._record()},
                "optimum": fit._optimum,
                "curvature": fit._curvature,
                "profiles": fit._profiles,
                "posterior": chains,
            }
        ),
    }


def results(fit: Fit) -> dict[str, Any]:
    return {
        "estimates": fit.estimates,
        "intervals": fit.intervals,
        "interval_method": fit.interval_method,
        "unidentified": fit.unidentified,
        "r0": fit.r0,
        "r0_interval": fit.r0_interval,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "rmse": fit.rmse,
        "sum_of_squares": fit.sum_of_squares,
        "n_observations": fit.n_observations,
        "dispersion": fit.dispersion,
        "weekday": fit.weekday,
        "n_starts": len(fit._optimum.ends),
        "starts_at_best": agreeing(fit._optimum.ends),
        "warnings": fit.warnings,
    }


def settings(fit: Fit) -> dict[str, Any]:
    problem = fit._problem
    return {
        "observe": {target.name: target.series for target in problem.targets},
        "free": problem.names,
        "bounds": {free.name: (free.low, free.high) for free in problem.free},
        "constraints": problem.constraints,
        "likelihood": problem.likelihood,
        "weekday": problem.weekday,
        "day_zero": fit.day_zero,
        "starts": fit._plan.starts,
        "seed": fit._plan.seed,
    }


def json_of(record: Mapping[str, Any]) -> str:
    """Strict JSON, with null for the end of an interval that has none."""
    return json.dumps(_spelled_out(record, keep_infinite=False), allow_nan=False)


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _spelled_out(value: Any, keep_infinite: bool = True) -> Any:
    """Plain values. An infinity is kept as text, which `float` reads back."""
    if is_dataclass(value):
        value = _fields(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _spelled_out(item, keep_infinite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spelled_out(item, keep_infinite) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if keep_infinite else None
    return value

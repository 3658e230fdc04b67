"""Saying why a run failed, and what to do about it."""

from __future__ import annotations

from collections.abc import Mapping

from fracepi.errors import NumericalError
from fracepi.solvers.adaptive import layout
from fracepi.solvers.problem import Array, Case, System

_SMOOTH_IT = (
    "If a rate switches on the state (step, or a test on y), smooth the switch, as in "
    "(1 + tanh(x/width))/2"
)


def explain_failure(
    report: layout.Report, arrays: Mapping[str, Array], system: System, case: Case
) -> NumericalError:
    """The error for an engine status. `arrays` is the engine's state where it stopped."""
    culprit = max(report.culprit, 0)
    growth = [
        abs(now) / max(abs(start), *map(abs, case.initial), 1e-300)
        for now, start in zip(arrays["state"].tolist(), case.initial, strict=False)
    ]
    largest = growth.index(max(growth))
    has_jumps = bool(arrays["a"].any())
    blown_up = report.status != layout.NO_JUMP and growth[largest] > 1e3
    if blown_up and abs(arrays["state"][largest]) >= arrays["peak"][largest] / 2:
        culprit, status = largest, None
    else:
        status = report.status
    name, time = system.names[culprit], report.time
    where = f"at t = {time:.6g}"
    value = f"{name} = {arrays['state'][culprit]:.6g}"

    if status is None or (status != layout.STALLED and _is_running_away(arrays, case, culprit)):
        message = (
            f"{name} grows without bound {where} (it has reached {arrays['state'][culprit]:.3g}). "
            "Check the signs and sizes of the terms in its equation, or stop before that time"
        )
    elif status == layout.NOT_FINITE:
        message = (
            f"the rate of {name} is not a finite number (NaN or infinite) {where}, where {value}. "
            "Look in its equation for a division by zero, an overflow, or a log, root or power "
            "of a negative number"
        )
    elif status == layout.STALLED:
        message = (
            f"the solver has stalled {where}: {name} changes so fast or so abruptly that the run "
            f"would need millions of steps. {_SMOOTH_IT}; or shorten the run, or loosen rtol"
        )
    elif has_jumps:
        event = "the jump in" if status == layout.NO_JUMP else "the equation for"
        message = (
            f"the solution is lost {where}: {event} {name} (now {value}) has no continuation. "
            f"Under {case.operator._title} that happens when a growth rate reaches "
            f"1/a = {1 / arrays['a'].max():.4g}, so that I - aJ is singular. Raise the order, "
            "lower that rate, or use Caputo"
        )
        if status != layout.NO_JUMP:
            message += f". {_SMOOTH_IT}"
    else:
        message = (
            f"the solution cannot be continued {where}, where {value}: its rate blows up or "
            f"switches there. Check its equation. {_SMOOTH_IT}"
        )
    return NumericalError(message, time, name)


def _is_running_away(arrays: Mapping[str, Array], case: Case, state: int) -> bool:
    """At a low order a pole is so sharp that time runs out of digits before y is very large."""
    size, start = abs(arrays["state"][state]), max(map(abs, case.initial))
    growing = arrays["state"][state] * arrays["slope"][state] > 0
    return bool(
        not arrays["a"].any() and growing and size >= arrays["peak"][state] > 10 * start > 0
    )

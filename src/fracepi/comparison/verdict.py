"""Whether the data support memory, what explains them best, and why."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from scipy import special

from fracepi._wording import in_words
from fracepi.comparison.candidates import is_memory
from fracepi.comparison.mechanisms import CHANGING_CONTACT, MECHANISMS
from fracepi.comparison.residuals import misfit
from fracepi.comparison.result import Candidate, p_text
from fracepi.comparison.stays import MITTAG_LEFFLER
from fracepi.fitting.diagnostics import Dependence, dependence
from fracepi.fitting.result import Fit
from fracepi.fitting.summary import interval_text
from fracepi.fitting.uncertainty.curvature import degrees_of_freedom

LEVEL = 0.05
_CLEAR = 2.0  # A smaller difference in BIC means little.


class MemoryVerdict(NamedTuple):
    memory_supported: bool
    text: str
    best: str


def p_value(classical: Fit, fractional: Fit, order: str | None, tried: int) -> float:
    """Of order 1 against a lower one, by the likelihood ratio.

    Order 1 is on the boundary, so the ratio is 0 half the time and chi-squared otherwise (Self and
    Liang): that is a one-sided test of its root. Bonferroni's rule allows for the operators tried.
    """
    problem = fractional._problem
    ratio = 2 * (fractional.log_likelihood - classical.log_likelihood)
    if ratio <= 0 or (order and _is_one(fractional.estimates[order])):
        return 1.0
    if not problem.n_dispersions:
        tail = special.ndtr(-math.sqrt(ratio / _dependence(fractional).inflation))
    else:  # The F test, of which chi-squared is the limit in a large sample.
        spare = degrees_of_freedom(problem)
        square = spare * math.expm1(min(ratio / fractional.n_observations, 700))
        tail = special.stdtr(spare, -math.sqrt(square / _dependence(fractional).inflation))
    return min(tried * float(tail), 1.0)


def judge(candidates: Sequence[Candidate], left_out: Collection[str]) -> MemoryVerdict:
    """The classical fit comes first."""
    classical, ranked = candidates[0], sorted(candidates, key=lambda one: one.bic)
    ordinary = [one for one in ranked if not is_memory(one.operator)]
    memory = next((one for one in ranked if is_memory(one.operator)), None)
    rival, leader, aside = ordinary[0], ranked[0], ""
    flaw = misfit(leader.fit)

    if all(_at_order_one(one, classical) for one in candidates if one.p_value is not None):
        reason = "every fractional operator fits best at order 1, the classical model"
        aside = _orders_left_open(memory)
    elif memory is None:
        reason = "Caputo-Fabrizio is a classical model, and no candidate with memory was fitted"
    elif _at_order_one(memory, classical):
        reason = "every candidate with memory fits best at order 1, the classical model"
        aside = _orders_left_open(memory)
    elif (memory.p_value or 0) >= LEVEL:
        reason, aside = _no_clear_gain(memory), _orders_left_open(memory)
    else:
        gains = f"{_named(memory)} fits better than the classical model ({_p(memory)})"
        if against := _standing_against(memory, ordinary):
            reason = f"{gains}, but {against}"
        elif flaw:
            reason = f"{gains} and than every ordinary explanation, but it does not fit either"
        else:
            text = (
                f"Memory is supported: {_named(memory, interval=True)} fits better than the "
                f"classical model ({_p(memory)}) and than every ordinary explanation that was "
                f"tried. The closest is {rival._phrase} ({_scores(rival, memory)})."
            )
            return MemoryVerdict(
                True, text + _caution(classical, memory, rival, left_out), memory.operator
            )

    if flaw:
        best = f"None of these fits: the closest is {leader._phrase}, whose residuals {flaw}."
    else:
        best = _best_explanation(ordinary) + aside
    return MemoryVerdict(False, f"Memory is not supported: {reason}. {best}", rival.operator)


def _standing_against(memory: Candidate, ordinary: Sequence[Candidate]) -> str:
    """Why an ordinary explanation keeps memory from winning; empty if none does."""
    rival = ordinary[0]
    if rival.bic <= memory.bic:
        scores = _scores(rival, memory)
        if rival.operator == "classical":
            return f"the data cannot tell them apart once the order is paid for ({scores})"
        if rival.bic < memory.bic - _CLEAR:
            return f"{rival._phrase} fits better still ({scores})"
        return f"the data cannot tell it from {rival._phrase} ({scores})"
    # Any long tail resembles a Mittag-Leffler stay, which must therefore lead clearly, and by AIC,
    # which charges its rivals less for their parameters.
    closest = min(ordinary, key=lambda one: one.aic)
    if memory.operator == MITTAG_LEFFLER and closest.aic <= memory.aic + _CLEAR:
        scores = f"AIC {closest.aic:,.1f} against {memory.aic:,.1f}"
        return f"the data cannot tell it from {closest._phrase} ({scores})"
    return ""


def _best_explanation(ordinary: Sequence[Candidate]) -> str:
    first, *others = ordinary
    close = [one._phrase for one in others if one.bic < first.bic + _CLEAR]
    tied = f", though the data cannot tell it from {in_words(close, 'or')}" if close else ""
    if first.operator == "classical" and not close:
        return "No ordinary explanation improves on the classical model."
    return f"The best ordinary explanation is {first._phrase}{tied}."


def _no_clear_gain(memory: Candidate) -> str:
    found = _dependence(memory.fit)
    flaw = "correlated residuals" if found.correlations else "scatter beyond Poisson's"
    allowing = f", allowing for {flaw}" if found.inflation > 1 else ""
    gain = f"does not fit clearly better than the classical model ({_p(memory)}{allowing})"
    return f"{_named(memory)} {gain}"


def _orders_left_open(memory: Candidate | None) -> str:
    low = memory.fit.intervals[memory._order][0] if memory and memory._order else 1.0
    return f" The data do not rule out an order as low as {low:.2f}." if low < 0.9 else ""


def _caution(
    classical: Candidate, memory: Candidate, rival: Candidate, left_out: Collection[str]
) -> str:
    reasons = []
    if rival.bic < memory.bic + _CLEAR:
        reasons.append("that lead is too slight to rule the closest out, so report both")
    if any("bound" in row.remark for row in classical.fit._estimate_rows(with_r0=False)):
        reasons.append("a bound holds the classical fit back")
    if CHANGING_CONTACT in left_out:
        reasons.append("no changing contact rate was tried")
    if untried := sum(name in MECHANISMS and not is_memory(name) for name in left_out):
        reasons.append(f"{untried} of the ordinary explanations had to be left out")
    if (memory.held_out_rmse or 0) > 1.1 * (classical.held_out_rmse or math.inf):
        reasons.append("the classical model predicts the held-out tail better")
    return f" Be cautious: {', and '.join(reasons)}." if reasons else ""


def _named(memory: Candidate, interval: bool = False) -> str:
    if memory._order is None:
        return memory._phrase
    order = memory.estimates[memory._order]
    ends = interval_text(*memory.fit.intervals[memory._order], digits=3)
    link = "of" if memory.operator in MECHANISMS else "with"
    named = f"{memory._phrase} {link} order {order:.{3 if order < 0.9995 else 6}g}"
    return f"{named} (95% interval {ends})" if interval else named


def _p(memory: Candidate) -> str:
    assert memory.p_value is not None
    return f"p {'' if memory.p_value < 0.001 else '= '}{p_text(memory.p_value)}"


def _scores(rival: Candidate, memory: Candidate) -> str:
    return f"BIC {rival.bic:,.1f} against {memory.bic:,.1f}"


def _at_order_one(one: Candidate, classical: Candidate) -> bool:
    no_gain = one.fit.log_likelihood <= classical.fit.log_likelihood + 1e-6
    return one._order is not None and (no_gain or _is_one(one.estimates[one._order]))


def _is_one(order: float) -> bool:
    """To the digits that a verdict shows. Rounding in the data alone can move an order less."""
    return round(order, 6) == 1


def _dependence(fit: Fit) -> Dependence:
    return dependence(fit._problem, fit._curvature)

"""`analyse`: a model in, its reproduction number, equilibria, checks and constants out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from fracepi._files import PathLike
from fracepi.analysis import checks, lyapunov
from fracepi.analysis.anatomy import Anatomy
from fracepi.analysis.conservation import conservation_findings
from fracepi.analysis.equilibria import Finder, Rest, first_operator
from fracepi.analysis.posedness import well_posedness
from fracepi.analysis.records import (
    Equilibrium,
    Finding,
    Lyapunov,
    NewInfection,
    Population,
    Region,
    Verdict,
    readable,
)
from fracepi.analysis.region import SAMPLES, Feasible, feasible_region, positivity
from fracepi.analysis.reproduction import Generations, Reproduction
from fracepi.analysis.result import Analysis
from fracepi.analysis.threshold import Threshold, threshold
from fracepi.errors import InputError
from fracepi.model.evaluate import to_text
from fracepi.model.model import Model
from fracepi.operators import Operator
from fracepi.simulation.simulate import as_model

_DEFAULT_HORIZON = 100.0
_SEVERITIES = ("error", "warning", "note")


def analyse(
    model: Model | PathLike,
    operator: Operator | None = None,
    *,
    values: Mapping[str, float | str] | None = None,
    until: float | None = None,
) -> Analysis:
    """Analyse a model with its values and its operator as they are at time 0.

    A model that has no disease-free state or no R0 is no error: `r0` is `None`, and `findings`
    says why.

    Args:
        model: A model, a library name or a path. It must list its `infected` compartments.
        operator: Replaces the model's own. To change only the order, use `values={"order": 0.8}`.
        values: Parameters, initial values, `order` or `fractal`.
        until: The horizon of the contraction condition and the Hyers-Ulam constant. The default is
            the model's own end, or else 100.
    """
    model = as_model(model)
    model = model if operator is None else model.with_operator(operator)
    model = model if values is None else model.with_values(values)
    with np.errstate(all="ignore"):  # Searches and samples stray to where a model has no value.
        return _analyse(model, _horizon(model, until))


def _analyse(model: Model, horizon: float) -> Analysis:
    anatomy = Anatomy(model)
    reproduction = Reproduction(anatomy)
    found = threshold(reproduction)
    operator_findings = list(checks.operator_findings(anatomy))
    mixed = any(finding.code == "mixed-orders" for finding in operator_findings)
    feasible = feasible_region(anatomy, horizon)
    feasible = feasible._replace(proved=feasible.proved and not mixed)
    positive, negatives = positivity(feasible)
    finder = Finder(reproduction)
    rests = finder.search(model._setting)
    equilibria = tuple(
        replace(
            finder.describe(rest, model._setting),
            critical_order=finder.critical_order(rest),
            lyapunov=_lyapunov(reproduction, feasible, found, rest, rests),
        )
        for rest in rests
    )
    region = _region(feasible, positive, mixed)
    findings = [
        *conservation_findings(anatomy),
        *negatives,
        *found.findings,
        *checks.name_findings(anatomy),
        *checks.time_findings(reproduction),
        *operator_findings,
        *_equilibrium_findings(model, equilibria, found, finder.complete),
        *_region_findings(region),
    ]
    generations = found.generations
    return Analysis(
        model=model,
        infected=tuple(anatomy.names[i] for i in anatomy.infected),
        new_infections=tuple(_new_infections(anatomy)),
        F=generations.new if generations else None,
        V=generations.transitions if generations else None,
        r0=generations.r0 if generations else None,
        r0_by_strain=found.strains,
        elasticities=found.elasticities,
        equilibria=equilibria,
        findings=tuple(sorted(findings, key=lambda f: _SEVERITIES.index(f.severity))),
        region=region,
        well_posedness=well_posedness(feasible),
        _derivation=found.derivation,
    )


def _horizon(model: Model, until: object) -> float:
    if until is None:
        return float(model.until or _DEFAULT_HORIZON)
    if isinstance(until, bool) or not isinstance(until, Real) or not 0 < float(until) < math.inf:
        raise InputError(f"until must be a finite time above 0, not {until!r}")
    return float(until)


def _new_infections(anatomy: Anatomy) -> Iterator[NewInfection]:
    for source, target, rate, *_ in anatomy.new_infections:
        origin = None if source is None else anatomy.names[source]
        yield NewInfection(origin, anatomy.names[target or 0], to_text(rate))


def _lyapunov(
    reproduction: Reproduction,
    region: Feasible,
    found: Threshold,
    rest: Rest,
    rests: Sequence[Rest],
) -> Lyapunov | None:
    anatomy = reproduction.anatomy
    if rest.state[anatomy.infected].any():
        return lyapunov.volterra_function(region, rest.state, _frozen_at(reproduction, rest))
    if found.generations is None or rest is not rests[0] or not found.generations.new.any():
        return None
    endemic = [other.state for other in rests if other.state[anatomy.infected].any()]
    return lyapunov.linear_function(region, rest.state, found.generations, endemic)


def _frozen_at(reproduction: Reproduction, rest: Rest) -> Generations | None:
    """F and V with the uninfected as they are in an endemic state."""
    anatomy, healthy = reproduction.anatomy, rest.state.copy()
    healthy[anatomy.infected] = 0
    jacobian = anatomy.rates.linearise(healthy, anatomy.constants)[1]
    new, transitions = reproduction.split(healthy, jacobian, anatomy.constants)
    if not np.isfinite(transitions).all() or np.linalg.eigvals(transitions).real.min() <= 0:
        return None
    return Generations(new, transitions, np.asarray(np.linalg.inv(transitions), dtype=float))


def _region(feasible: Feasible, positive: Verdict, mixed: bool) -> Region:
    anatomy = feasible.anatomy
    populations = tuple(
        Population(tuple(anatomy.names[i] for i in members), low, high)
        for members, low, high in sorted(feasible.groups)
    )
    claim = "Each population's total stays within its bounds"
    if unbounded := feasible.unbounded:
        bounded = Verdict("unknown", f"No bound was found for {anatomy.listing(unbounded)}")
    elif mixed:
        bounded = Verdict("unknown", f"{claim} only if its compartments share one order")
    elif positive.status == "refuted":
        bounded = Verdict("unknown", f"{claim} only while no compartment is below 0")
    elif feasible.proved and positive.status == "proved":
        bounded = Verdict("proved", claim)
    else:
        bounded = Verdict("checked", claim, SAMPLES)
    return Region(populations, positive, bounded)


def _region_findings(region: Region) -> Iterator[Finding]:
    if region.bounded.status == "unknown":
        return
    parts = []
    for population in region.populations[:4]:
        names = population.compartments
        total = " + ".join(names if len(names) <= 12 else (*names[:3], "...", names[-1]))
        sign = "=" if population.low == population.high else "≤"
        parts.append(f"{total} {sign} {readable(population.high)}")
    more = " and so on" if len(region.populations) > 4 else ""
    message = f"The equations keep {'; '.join(parts)}{more} ({region.bounded.label})."
    yield Finding("invariant-region", message)


def _equilibrium_findings(
    model: Model, equilibria: Sequence[Equilibrium], found: Threshold, complete: bool
) -> Iterator[Finding]:
    r0 = found.generations.r0 if found.generations else math.inf
    if r0 < 1 and any(equilibrium.kind == "endemic" for equilibrium in equilibria):
        message = "There are endemic states although R0 < 1, so that need not end the disease."
        yield Finding("backward-bifurcation", message, "warning")
    for equilibrium in equilibria:
        real = [value.real for value in equilibrium.eigenvalues if value.imag == 0]
        if equilibrium.stable and max(real, default=0) > 0:
            yield Finding(
                "stability-artefact",
                f"The {equilibrium.label} state has the eigenvalue {max(real):.4g} > 1/a, which "
                f"{first_operator(model.operator)} makes look stable. That is an artefact of the "
                "operator, not of the disease; raise the order.",
                "warning",
            )
    if not complete:
        message = (
            "There are too many combinations of strains to try; some equilibria may be missing."
        )
        yield Finding("incomplete-search", message, "warning")

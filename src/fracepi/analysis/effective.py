"""The effective reproduction number along a run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fracepi.analysis.field import Field
from fracepi.analysis.reproduction import Reproduction, spectral_radius
from fracepi.analysis.terms import Term, merge
from fracepi.analysis.transfers import Transfer
from fracepi.simulation.run import Run
from fracepi.solvers.problem import Array


def effective_numbers(reproduction: Reproduction, run: Run) -> Array:
    """The spectral radius of F V^-1 with the people and the parameters of each time.

    F holds the new infections per infectious person, which is beta*S/N in the SIR model.
    """
    anatomy = reproduction.anatomy
    per_case = _PerCase.of(reproduction)
    schedule = run._setting.schedule
    stages = np.searchsorted([start for start, _ in schedule], run.t, side="right") - 1
    numbers = np.full(len(run.t), np.nan)
    for at, (time, state) in enumerate(zip(run.t.tolist(), run.y, strict=True)):
        constants, healthy = schedule[stages[at]][1], state.copy()
        healthy[anatomy.infected] = 0
        jacobian = anatomy.rates.linearise(healthy, constants, time)[1]
        new, transitions = reproduction.split(healthy, jacobian, constants, time)
        if per_case is not None:
            new = per_case(state, constants, time)
        if np.isfinite(new + transitions).all() and np.linalg.eigvals(transitions).real.min() > 0:
            numbers[at] = spectral_radius(np.linalg.solve(transitions, new).astype(float))
    return numbers


class _PerCase:
    """F with x factored out of each term of the new infections, so that they equal F x."""

    def __init__(
        self, reproduction: Reproduction, entries: dict[tuple[int, int], list[Term]]
    ) -> None:
        anatomy = reproduction.anatomy
        self._size = len(anatomy.infected)
        self._places = tuple(np.array([[anatomy.infected.index(i) for i in k] for k in entries]).T)
        sums = [anatomy.algebra.expression(terms) for terms in entries.values()]
        self._field = Field(anatomy.structure, sums)

    @staticmethod
    def of(reproduction: Reproduction) -> _PerCase | None:
        """`None` if some term, such as S*(1 - exp(-I)), has no infected factor."""
        anatomy = reproduction.anatomy
        entries: dict[tuple[int, int], list[Term]] = {}
        for flow in anatomy.new_infections:
            for term in flow.terms:
                carrier = _carrier(flow, term, set(anatomy.infected))
                if carrier is None or flow.target is None:
                    return None
                rest = term._replace(shape=merge(term.shape, ((carrier, -1),)))
                entries.setdefault((flow.target, carrier), []).append(rest)
        return _PerCase(reproduction, entries) if entries else None

    def __call__(self, state: Array, constants: Sequence[float], time: float) -> Array:
        new = np.zeros((self._size, self._size))
        new[self._places] = self._field.values(state, constants, time)
        return new


def _carrier(flow: Transfer, term: Term, infected: set[int]) -> int | None:
    """The infected factor of a term that transmits: y, not x, in the x*y of y*(1 - x)."""
    gains = {atom for other in flow.terms if other.number > 0 for atom, _ in other.shape}
    factors = [atom for atom, n in term.shape if n > 0 and atom in infected]
    return min(
        factors, key=lambda i: (i not in gains, i in (flow.source, flow.target)), default=None
    )

"""What a solver is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fracepi._arrays import Array
from fracepi.operators import Deterministic, Operator

# The a, b, beta and nu of an ordinary integral.
ACCUMULATOR_COEFFICIENTS = (0.0, 1.0, 1.0, 1.0)

# In a pattern, it stands for a long sum that is held at its value.
HELD = -1
Pattern = Callable[[bool, NDArray[np.bool_] | None], list[set[int]] | None]
"""The states that each rate reads, or None for all. It is told whether long sums are held, and
which constants are zero, if that is known."""


class Watch(NamedTuple):
    """A request for the peaks of the states, and of the expressions that `address` computes."""

    address: int = 0  # of a function like a `System`'s
    expressions: int = 0
    reads_time: bool = False


class System(NamedTuple):
    """A right-hand side as machine code: rhs(t, y, constants, out, lanes), eight points at once."""

    address: int
    names: Sequence[str]
    # The last states are accumulators: ordinary integrals of their rates, whatever the operator.
    # Nothing depends on them. They are reported as amounts since the previous output.
    accumulators: int = 0
    reads_time: bool = True  # other than through declared breaks
    cost: int = 0  # arithmetic operations in one evaluation
    # For a Python function: raises whatever stopped its last evaluation.
    reraise: Callable[[], None] | None = None
    # Like `address`, for the expressions of the state at whose zeros the rates jump.
    switches: int = 0
    switch_count: int = 0
    watch: Watch | None = None
    # Solvers count time from 0. Their messages add this.
    start: float = 0.0
    # The last of the switches are the conditions of events. Each holds where it is 0 or more.
    triggers: int = 0
    # So many states, just before the accumulators, serve the others' kernels.
    hidden: int = 0
    # With *lanes below 0, `address` must give the long sums their last lane's value in every lane.
    pattern: Pattern | None = None
    # The first states are the slopes of these, and `pattern` knows nothing of them.
    slope_owners: tuple[int, ...] = ()


class Events(Protocol):
    """One run's events. The solver says when to look, and they decide what happens."""

    @property
    def due(self) -> float:
        """A time at which they must be called, besides the span's edges; or infinity."""

    def enter(self, time: float, operator: Deterministic) -> Sequence[float]:
        """The constants to use, at the start of the run and of each later piece."""

    def __call__(
        self, time: float, state: Array, holds: Sequence[bool]
    ) -> tuple[Array, Sequence[float]] | None:
        """The new state (without accumulators) and constants, or None if nothing happened.

        Called on both sides of every break, where a trigger changes side, and at both ends of a
        piece; then again after each change, until nothing happens.
        """


class Delay(NamedTuple):
    """A state that is its own rate `lag` earlier, and 0 until then. With no lag it is its rate."""

    lag: float


class Stay(NamedTuple):
    """A state that counts those who arrived at its rate g and are still there.

    It is the real part of the sum of weight * z over modes with z' = g - (rate + m) z, which all
    start at the state's initial value. So the share that stays for t is the sum of
    weight * exp(-rate t), if m is 0.
    """

    rates: NDArray[np.complex128]  # one of each conjugate pair
    weights: NDArray[np.complex128]
    outflow: int  # the state that holds the sum of weight * rate * z; its own rate is not read
    removal: int = -1  # the state whose rate is m, the other exits' rate per head; -1 for none
    has_bound: bool = False  # whether the first mode bounds the error of the others' far tail


class Ordinary(NamedTuple):
    """A state that is the ordinary integral of its rate, whatever the operator."""


OwnKernel = Delay | Stay | Ordinary


class Span(NamedTuple):
    """The time to cover. Stretch k runs from `edges[k]` to `edges[k + 1]` with the set of constants
    `choices[k]`. A break at the very end is a last stretch of no length."""

    edges: Sequence[float]
    choices: Sequence[int] = (0,)


class Accuracy(NamedTuple):
    rtol: float
    atol: Sequence[float]  # one per state, accumulators included
    longest_step: float = float("inf")
    # States that keep their relative accuracy as they decay below atol, since they may return.
    seeds: Sequence[int] = ()
    # Steps down to this length are held to the tolerance even if no output is near.
    resolution: float = float("inf")
    # Whether another run starts from the end of this one, and may amplify its errors.
    is_continued: bool = False


class Problem(NamedTuple):
    """One run. `initial` leaves out the accumulators."""

    operator: Operator
    initial: Sequence[float]
    constants: Sequence[Sequence[float]]
    span: Span
    accuracy: Accuracy
    # Problems close to this one. They are solved on its mesh, so that their differences from it
    # are smooth in their numbers and serve as derivatives.
    followers: Sequence[Problem] = ()
    # Called once for each run. With it there is one set of constants, and no followers.
    events: Callable[[], Events] | None = None
    # The states that do not follow the operator. An operator with one order for each state lists
    # none for the hidden ones.
    kernels: Mapping[int, OwnKernel] | None = None
    # The initial slope of each state whose order is above 1; 0 if it is not here.
    slopes: Mapping[int, float] | None = None


@dataclass(frozen=True)
class ProblemTable(Sequence[Problem]):
    """Problems that differ from `first` only in these rows, and have one set of constants each.

    Making and packing them one by one would slow a large sweep by more than a third.
    """

    first: Problem
    operators: Sequence[Operator]  # of one kind, origin and start
    initial: Array
    constants: Array
    atol: Array

    def __len__(self) -> int:
        return len(self.operators)

    def __getitem__(self, k: Any) -> Any:
        accuracy = self.first.accuracy._replace(atol=self.atol[k].tolist())
        return self.first._replace(
            operator=self.operators[k],
            initial=self.initial[k].tolist(),
            constants=[self.constants[k].tolist()],
            accuracy=accuracy,
        )


class Diagnostic(NamedTuple):
    """Something seen during a run that the user may need to hear about."""

    # "negative", "falls", "jump" or "pole"; of a fixed step, "distance", "unstable", "undershoot"
    # or "coarse"
    kind: str
    state: int = -1
    time: float = 0.0
    amount: float = 0.0
    value: float = 0.0  # where a later piece's jump lands; the step that is too coarse


@dataclass(frozen=True)
class Stats:
    """The work that a run took, and its initial jump.

    `after_jump` is y(0+), and `initial_jump` is y(0+) - y(0). They differ from y(0) and from zero
    only under Caputo-Fabrizio and Atangana-Baleanu with the jump start.

    `distance` is how far a fixed-step method is from the adaptive solution: the largest difference
    in any state at any output, as a share of that state's largest size. Noise is left out of it.
    """

    steps: int
    rejected: int
    evaluations: int
    initial_jump: tuple[float, ...]
    after_jump: tuple[float, ...]
    distance: float | None = None


class Nodes(NamedTuple):
    """A path with noise or a fixed step, at the ends of its steps."""

    times: Array
    states: Array  # [state, time]


class Outcome(NamedTuple):
    values: Array  # [the problem, then its followers; state; output]
    stats: Stats
    diagnostics: Sequence[Diagnostic]
    # Under a `Watch`, these two cover the run: the engine's peaks as [series, word] up to the
    # first noise or fixed step, and the nodes from there on.
    peaks: Array | None = None
    nodes: Nodes | None = None
    events: Events | None = None  # as the run left them

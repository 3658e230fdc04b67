"""Solving some members of a batch at given times, without warnings."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.errors import FracepiError
from fracepi.model.codegen_tape import definitions_read
from fracepi.model.expression import Expression, Symbol
from fracepi.model.model import Model
from fracepi.model.setting import Schedule, Setting, resolve
from fracepi.model.structure import Structure
from fracepi.operators import Deterministic, has_noise, pieces_of
from fracepi.simulation.compiled import Compiled, compiled
from fracepi.simulation.doubts import needs_a_closer_look, run_doubts
from fracepi.simulation.jobs import Failure, check_cancelled
from fracepi.simulation.observing import observe, stacked
from fracepi.simulation.posing import case_of, pose, span_of
from fracepi.simulation.run import Run
from fracepi.simulation.simulate import Options, run_quietly
from fracepi.solvers.adaptive.driver import integrate_many
from fracepi.solvers.adaptive.outcomes import Outcomes
from fracepi.solvers.methods import ADAPTIVE
from fracepi.solvers.problem import Array, Problem

_MOST_NUMBERS_AT_ONCE = 2_000_000
_FIRST_MOMENT = 1e-8  # of the run's length

# Threads take turns at the Python around the engine. Sharing the GIL instead keeps them in step,
# so that all wait for it together and then all solve together.
_TURN = threading.Lock()

Note = Failure | Mapping[str, str]
"""Why a member failed, or else its doubts by kind."""


class Member(NamedTuple):
    """One run: which of the batch's models, and the values laid over it."""

    model: int
    values: Mapping[str, float | str]


class Batch(NamedTuple):
    """What the members share. The models differ only in their operators."""

    models: tuple[Model, ...]
    series: tuple[str, ...]
    """The compartments, observables, flows or definitions to report."""
    times: Array
    options: Options

    def setting(self, member: Member) -> Setting:
        return resolve(self.models[member.model], None, member.values)

    def run(self, member: Member, times: Array) -> Run:
        return run_quietly(self.models[member.model], None, member.values, times, self.options)

    def is_smooth(self, model: int) -> bool:
        """Whether its runs can be read at any times to within the tolerance."""
        adaptive = self.options.method in (None, ADAPTIVE)
        return adaptive and not has_noise(self.models[model].operator)

    def is_plain(self, model: int) -> bool:
        """Whether its runs can go to the engine many at a time."""
        return self.is_smooth(model) and isinstance(self.models[model].operator, Deterministic)

    def breaks(self, member: Member) -> tuple[float, ...]:
        """The times at which the member's solution may have a kink or a jump."""
        setting, end = self.setting(member), float(self.times[-1])
        span = span_of(compiled(self.models[member.model]._structure), setting, end)
        ends = (until for _, until in pieces_of(setting.operator) if until < end)
        return (*span.edges[1:-1], *ends)

    def most_at_once(self, times: int) -> int:
        """How many members to solve together, so that memory stays small."""
        width = len(self.models[0]._structure.states) + len(self.series)
        return max(1, _MOST_NUMBERS_AT_ONCE // (width * times))


class Solved(NamedTuple):
    values: Array
    """[member, series, time], NaN for a failure."""
    notes: list[Note]
    falls_at_first: NDArray[np.bool_]
    """[member, series]: whether it is known to go down from its value at t = 0."""


def solve_members(batch: Batch, members: Sequence[Member], times: Array) -> Solved:
    """The members must share one model."""
    if batch.is_plain(members[0].model):
        return _together(batch, members, times)
    values = np.full((len(members), len(batch.series), len(times)), np.nan)
    notes: list[Note] = []
    for index, member in enumerate(members):
        check_cancelled()
        try:
            run = batch.run(member, times)
        except FracepiError as error:
            notes.append(Failure.of(error))
        else:
            values[index] = [run[name] for name in batch.series]
            notes.append(run._doubts)
    return Solved(values, notes, np.zeros(values.shape[:2], bool))


def _together(batch: Batch, members: Sequence[Member], times: Array) -> Solved:
    structure = batch.models[members[0].model]._structure
    with _TURN:
        notes, kept, settings, rows, after_jump = _integrate(batch, members, times)
    values = np.empty((len(members), len(batch.series), len(times)))
    values[[isinstance(note, Failure) for note in notes]] = np.nan
    falls = np.zeros(values.shape[:2], bool)
    if not settings:
        return Solved(values, notes, falls)

    schedules = _schedules(settings)
    series = _series(structure, batch.series, schedules, times, rows)
    soon = _FIRST_MOMENT * times[-1:]
    nudged = _first_move(structure, schedules, after_jump, soon)
    opening = _series(structure, batch.series, schedules, soon, nudged)
    for column, name in enumerate(batch.series):
        values[kept, column] = series[name]
        falls[kept, column] = opening[name][:, 0] < series[name][:, 0]
        if name not in structure.states:
            for at in np.flatnonzero(~np.isfinite(series[name]).all(axis=1)):
                notes[kept[at]] = _undefined(notes[kept[at]], name, times, series[name][at])
    return Solved(values, notes, falls)


class _Integrated(NamedTuple):
    """A note on each member; the rest is about those that were solved."""

    notes: list[Note]
    kept: NDArray[np.intp]
    settings: list[Setting]
    rows: Array  # [row, member, time]
    after_jump: Array  # [row, member]


def _integrate(batch: Batch, members: Sequence[Member], times: Array) -> _Integrated:
    code, end = compiled(batch.models[members[0].model]._structure), float(times[-1])
    notes: list[Note] = [{}] * len(members)
    settings: dict[int, Setting] = {}
    problems: list[Problem] = []
    posed_for = None
    for index, member in enumerate(members):
        try:
            setting = batch.setting(member)
            # This loop holds the GIL. Without breaks, only the initial values shape the rest.
            if len(setting.schedule) == 1 and setting.initial == posed_for:
                problems.append(Problem([case_of(setting)], *problems[-1][1:]))
            else:
                problems.append(pose(code, setting, end, batch.options.rtol, batch.options.atol))
                unbroken = len(setting.schedule) == 1 and not code.switches
                posed_for = setting.initial if unbroken else None
            settings[index] = setting
        except FracepiError as error:
            notes[index] = Failure.of(error)

    if not problems:
        return _Integrated(notes, np.empty(0, np.intp), [], np.empty(0), np.empty(0))
    outcomes = integrate_many(code.system, problems, times, check_cancelled, _out_of_turn())
    posed = list(settings.values())
    for index, note in zip(settings, _notes_on(code, posed, outcomes), strict=True):
        notes[index] = note
    solved = [k for k in range(len(posed)) if k not in outcomes.failures]
    which = solved if outcomes.failures else slice(None)  # A slice spares a copy.
    return _Integrated(
        notes,
        np.array(list(settings))[which],
        [posed[k] for k in solved],
        outcomes.values[which, 0].transpose(1, 0, 2),
        outcomes.after_jump()[which].T,
    )


def _notes_on(code: Compiled, settings: Sequence[Setting], outcomes: Outcomes) -> Iterator[Note]:
    """Only the first message of each kind is ever shown, so like members share the first one's."""
    known: dict[object, Note] = {}
    for index, pattern in enumerate(outcomes.doubt_patterns()):
        operator = settings[index].operator
        key = index if needs_a_closer_look(code, operator) else pattern
        if key not in known or index in outcomes.failures:
            outcome = outcomes[index]
            if isinstance(outcome, FracepiError):
                yield Failure.of(outcome)
                continue
            known[key] = run_doubts(code, operator, outcome)
        yield known[key]


@contextmanager
def _out_of_turn() -> Iterator[None]:
    _TURN.release()
    try:
        yield
    finally:
        _TURN.acquire()


def _schedules(settings: Sequence[Setting]) -> list[Schedule]:
    """One schedule of columns for all the members if their changes coincide, else one each."""
    schedules = [setting.schedule for setting in settings]
    together = stacked(schedules)
    return schedules if together is None else [together]


def _first_move(
    structure: Structure, schedules: list[Schedule], after_jump: Array, soon: Array
) -> Array:
    """The solver's rows after the initial jump and a short step along their rates."""
    start = after_jump[: len(structure.states), :, None]
    with np.errstate(all="ignore"):
        moved = start + soon * _observe(structure, structure.rates, schedules, soon, start)
    return np.concatenate([moved, np.zeros((len(structure.counts), *start.shape[1:]))])


def _series(
    structure: Structure, names: Sequence[str], schedules: list[Schedule], times: Array, rows: Array
) -> dict[str, Array]:
    """The solver's rows and the named expressions, each as [member, time]."""
    series = dict(zip((*structure.states, *structure.counts), rows, strict=True))
    if others := [name for name in names if name not in series]:
        expressions = [structure.levels.get(name) or Symbol(name) for name in others]
        observed = _observe(structure, expressions, schedules, times, rows)
        series.update(zip(others, observed, strict=True))
    return series


def _observe(
    structure: Structure,
    expressions: Sequence[Expression],
    schedules: list[Schedule],
    times: Array,
    rows: Array,
) -> Array:
    wanted = structure, expressions, definitions_read(structure, expressions)
    if len(schedules) == 1:
        return observe(*wanted, schedules[0], times, rows)
    each = [observe(*wanted, schedule, times, rows[:, k]) for k, schedule in enumerate(schedules)]
    return np.stack(each, axis=1)


def _undefined(note: Note, name: str, times: Array, values: Array) -> Note:
    message = (
        f"{name} has no finite value at t = {times[~np.isfinite(values)][0]:g}; "
        "look for a division by zero in it"
    )
    return note if isinstance(note, Failure) else {**note, "undefined": message}

"""What is worked out once for a model's equations, whatever its numbers."""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise, permutations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracepi.expressions import codegen
from fracepi.expressions.arrays import FlowRule, Rule, names_of
from fracepi.expressions.tree import Expression, Negative, Number, Sum, Symbol, children, names_in
from fracepi.model.file.strata import split_key
from fracepi.model.file.structure import Structure
from fracepi.model.interface import events_of, structure_of
from fracepi.model.model import Model
from fracepi.model.values.events import Event
from fracepi.simulation.observing import expression_named
from fracepi.simulation.switches import Switches
from fracepi.solvers.jit import native
from fracepi.solvers.problem import System, Watch

if TYPE_CHECKING:
    from fracepi.expressions.loops import Storage

# Beyond this, optimising the code would take longer than it could ever save.
_LONGEST_OPTIMISED = 3_000_000  # letters; about 20,000 operations

_compiled: weakref.WeakKeyDictionary[Structure, dict[object, Compiled]] = (
    weakref.WeakKeyDictionary()
)


class Watching(NamedTuple):
    """A system that also reports the peaks of some named series."""

    system: System
    names: tuple[str, ...]
    places: NDArray[np.intp]  # of each name among the engine's peaks; -1 for a count
    library: native.Library | None  # kept alive for `system`


class _Pattern:
    """A system's `pattern`. It does not keep the structure alive."""

    def __init__(self, structure: Structure) -> None:
        self._structure: Structure = weakref.proxy(structure)

    def __call__(self, holds_sums: bool, zeros: NDArray[np.bool_] | None) -> list[set[int]] | None:
        from fracepi.expressions.pattern import states_read

        if zeros is not None:  # A solver may put constants of its own first.
            zeros = zeros[-len(self._structure.constants) :]
        return states_read(*_rate_rules(self._structure), holds_sums, zeros)


class Compiled:
    """Keep this object alive for as long as its `system` is in use."""

    def __init__(self, structure: Structure, events: Sequence[Event]) -> None:
        self.structure: Structure = weakref.proxy(structure)
        code = _generate(structure)
        self._library = _load(code)
        triggers = [event.when for event in events if event.when]
        self.switches = Switches(self.structure, triggers)
        triggers += [way.drained for way in structure.memory.exits if way.drained]
        on_state = [*self.switches.on_state, *triggers]
        self._switch_library = _load(_generate(structure, on_state)) if on_state else None
        self.system = System(
            self._library.addresses["rhs"],
            (*structure.solved, *structure.counts),
            hidden=len(structure.memory.hidden),
            accumulators=len(structure.counts),
            reads_time=self.switches.reads_time,
            cost=code.operations,
            switches=self._switch_library.addresses["rhs"] if self._switch_library else 0,
            switch_count=len(on_state),
            triggers=len(triggers),
            pattern=_Pattern(structure),
        )
        self.rows = structure.rows
        self.signed = frozenset(self.rows[name] for name in structure.signed)
        self.seeds = _seeds(structure)
        self.arrays = _arrays(structure) if structure.shapes else []
        self._set_by_events = {name for event in events for name in event.values}
        self._watching: dict[tuple[str, ...], Watching] = {}

    def watching(self, names: tuple[str, ...]) -> Watching:
        """For compartments, observables, flows and definitions."""
        return self._watching.get(names) or self._watching.setdefault(names, self._watch(names))

    def _watch(self, names: tuple[str, ...]) -> Watching:
        structure, watch, library = self.structure, Watch(), None
        own = {*structure.solved}
        others = [name for name in names if name not in own and not structure.is_count(name)]
        if others:
            trees = [expression_named(structure, name) for name in others]
            library = _load(_generate(structure, trees))
            through = [rule.body for rule in _definitions_for(structure, trees)]
            reads_time = "t" in names_in(Sum((*trees, *through)))
            watch = Watch(library.addresses["rhs"], len(trees), reads_time)
        order = {name: place for place, name in enumerate((*structure.solved, *others))}
        places = np.array([order.get(name, -1) for name in names], dtype=np.intp)
        return Watching(self.system._replace(watch=watch), names, places, library)

    @cached_property
    def receivers(self) -> frozenset[int]:
        """The compartments that nobody leaves, such as the dead."""
        structure = self.structure
        left = {*self._set_by_events, *structure.signed}
        for flow in structure.rules.flows:
            left.update(names_of(flow.source, flow.domain, structure.shapes) if flow.source else ())
        for rule in structure.written.equations:
            if _subtracts(rule, structure):
                left.update(names_of(rule.head, rule.domain, structure.shapes))
        return frozenset(i for i, name in enumerate(structure.states) if name not in left)

    @cached_property
    def exchanges(self) -> tuple[tuple[int, int], ...]:
        """Pairs of compartments between which people move: one loses what the other gains."""
        structure, rows = self.structure, self.rows
        if structure.flows:
            flows = [flow for flow in structure.flows if flow.source and flow.target]
            return tuple((rows[flow.source or ""], rows[flow.target or ""]) for flow in flows)
        from fracepi.model.terms import Algebra, related

        formulas = {name: entry.expression for name, entry in structure.parameters.items()}
        algebra, by_shape = Algebra(structure, formulas), defaultdict(list)
        for state, rate in enumerate(structure.rates[: len(structure.states)]):
            for term in algebra.expand(rate):
                by_shape[term.shape].append((state, term))
        return tuple(
            (source, target)
            for shape, terms in by_shape.items()
            for (source, loss), (target, gain) in permutations(terms, 2)
            if shape and loss.number < 0 < gain.number and related(algebra, loss, gain)
        )


def compiled(structure: Structure, events: Sequence[Event] = ()) -> Compiled:
    """The compiled form of a model's equations. It lives as long as they do."""
    known = _compiled.get(structure) or _compiled.setdefault(structure, {})
    key = tuple((event.when, *event.values) for event in events) if events else ()
    return known.get(key) or known.setdefault(key, Compiled(structure, events))


def code_of(model: Model) -> Compiled:
    return compiled(structure_of(model), events_of(model))


def _generate(structure: Structure, trees: Sequence[Expression] | None = None) -> codegen.Code:
    """For these expressions; by default, for the rates and the counts."""
    if not structure.shapes:
        return codegen.generate(structure, trees or [*structure.rates, *structure.counts.values()])
    from fracepi.expressions.loops import Storage, generate_loops

    if trees is None:
        return generate_loops(*_rate_rules(structure))
    layout = Storage(structure.constants, structure.solved, structure.shapes)
    outputs = [Rule(Symbol(f"={number}"), tree) for number, tree in enumerate(trees)]
    names = [rule.head.name for rule in outputs]
    return generate_loops(layout, _definitions_for(structure, trees), outputs, (), names)


def _rate_rules(
    structure: Structure,
) -> tuple[Storage, list[Rule], list[Rule], Sequence[FlowRule], list[str]]:
    from fracepi.expressions.loops import Storage

    rules = structure.rules
    return (
        Storage(structure.constants, structure.solved, structure.shapes),
        rules.definitions_read(names_in(Sum(rules.rates))),
        [*rules.equations, *rules.counts],
        rules.flows,
        [*structure.solved, *structure.counts],
    )


def _definitions_for(structure: Structure, trees: Sequence[Expression]) -> list[Rule]:
    """The rules behind expressions that read single elements."""
    read = names_in(Sum(tuple(trees)))
    arrays = (
        name for name, shape in structure.shapes.items() if not read.isdisjoint(shape.members)
    )
    return structure.rules.definitions_read(read.union(arrays))


@lru_cache(maxsize=32)
def _load(code: codegen.Code) -> native.Library:
    effort = 2 if len(code.assembly) <= _LONGEST_OPTIMISED else 0
    return native.load_library(
        "model", code.assembly.encode(), ["rhs"], lambda: native.object_code(code.assembly, effort)
    )


def _arrays(structure: Structure) -> list[slice]:
    """Where each compartment lies among the states, with all its groups."""
    stops = {split_key(name)[0]: i for i, name in enumerate(structure.states, 1)}
    return [slice(*ends) for ends in pairwise([0, *stops.values()])]


def _seeds(structure: Structure) -> tuple[int, ...]:
    """The compartments that could grow back from next to nothing: those that some rate reads."""
    read = structure.symbols - structure.signed
    read |= {name for name in structure.memory.lags if structure.memory.exits}
    read |= {way.waiting for way in structure.memory.exits}
    return tuple(i for i, name in enumerate(structure.solved) if name in read)


def _subtracts(equation: Rule, structure: Structure) -> bool:
    """Whether it may hold an outflow: a minus sign on something that reads its compartment."""
    definitions = structure.written.definitions_read(names_in(equation.body))
    readers = {equation.head.name}
    for head, body, _ in definitions:
        if readers & names_in(body):
            readers.add(head.name)
    if not readers & names_in(equation.body):
        return False
    pending = [rule.body for rule in (equation, *definitions)]
    while pending:
        node = pending.pop()
        if isinstance(node, Negative) or (isinstance(node, Number) and node.value < 0):
            return True
        pending += children(node)
    return False

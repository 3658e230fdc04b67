"""A stratified model as LLVM IR, with a loop for each rule, so that its size is that of the file.

Tables in the code say which numbers each turn of a loop reads. Definitions are kept on the heap,
since a thread's stack could not hold them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fracepi.expressions.arrays import Domain, FlowRule, Reference, Rule, Shape, places
from fracepi.expressions.codegen import (
    ARGUMENTS,
    POINTERS,
    VECTOR,
    Code,
    Instructions,
    constant_array,
)
from fracepi.expressions.tape import LEAVES, Operation, Tape
from fracepi.expressions.tree import (
    Element,
    Expression,
    IndexVariable,
    SumOver,
    Symbol,
    indices_in,
    names_in,
)
from fracepi.solvers.jit.structs import WIDTH

if TYPE_CHECKING:
    from fracepi.expressions.arrays import Places

_Home = tuple[str, int]  # a pointer in the code, and a place after it
_LONGEST_SHORT_SUM = 8
# They take terms in turn, so that no addition waits for the one before.
_PARTIAL_SUMS = 4


class Storage(NamedTuple):
    """The names that rules may read. An array's elements lie together, in order."""

    constants: Sequence[str]
    states: Sequence[str]
    shapes: Mapping[str, Shape]


def is_long_sum(body: Expression) -> bool:
    """Whether it is held while the Jacobian is found, so that a total does not make that dense."""
    return isinstance(body, SumOver) and body.index.size > _LONGEST_SHORT_SUM


def generate_loops(
    layout: Storage,
    definitions: Sequence[Rule],
    outputs: Sequence[Rule],
    flows: Sequence[FlowRule],
    names: Sequence[str],
) -> Code:
    """The function whose results are `names`: heads of `outputs`, or else ends of `flows`."""
    rates, definitions = _inlined(definitions, outputs, flows)
    program = _Module(layout, definitions, names)
    for rule in definitions:
        program.loop(rule.body, rule.domain, [(rule.head, "")], program.homes)
    for rate, (_, source, target, domain, _) in zip(rates, flows, strict=True):
        ends = [(end, change) for end, change in ((source, "fsub"), (target, "fadd")) if end]
        program.loop(rate, domain, ends, program.results)
    for rule in outputs:
        program.loop(rule.body, rule.domain, [(rule.head, "")], program.results)
    return program.code()


def _inlined(
    definitions: Sequence[Rule], outputs: Sequence[Rule], flows: Sequence[FlowRule]
) -> tuple[list[Expression], list[Rule]]:
    """Each flow's rate, and the definitions that are left.

    A rate that only its own flow reads is not stored, since that crowds a large model's cache.
    """
    rules = (*definitions, *outputs)
    read = {name.partition("[")[0] for rule in rules for name in names_in(rule.body)}
    bodies = {(head, id(domain)): body for head, body, domain in definitions}
    read |= {flow.head.name for flow in flows if (flow.head, id(flow.domain)) not in bodies}
    unread = {flow.head.name for flow in flows} - read
    rates = [bodies[x.head, id(x.domain)] if x.head.name in unread else x.head for x in flows]
    return rates, [rule for rule in definitions if rule.head.name not in unread]


class _Module:
    def __init__(self, layout: Storage, definitions: Sequence[Rule], names: Sequence[str]) -> None:
        self.shapes, self.module, self._calls = layout.shapes, dict[str, None](), list[str]()
        self._operations, self._room, self._outputs = 0, 0, len(names)
        self.results = self._laid_out("%out", names)
        self.homes = self._laid_out("%y", layout.states)
        self.homes |= self._laid_out("%constants", layout.constants)
        for name in dict.fromkeys(rule.head.name for rule in definitions):
            members = self.shapes[name].members if name in self.shapes else [name]
            self.homes |= {
                member: ("%scratch", at) for at, member in enumerate(members, self._room)
            }
            self.homes[name] = "%scratch", self._room
            self._room += len(members)

    def _laid_out(self, base: str, names: Sequence[str]) -> dict[str, _Home]:
        homes = {name: (base, at) for at, name in enumerate(names)}
        arrays = self.shapes.items()
        return homes | {name: homes[s.members[0]] for name, s in arrays if s.members[0] in homes}

    def loop(
        self,
        body: Expression,
        domain: Domain,
        targets: Sequence[tuple[Reference, str]],
        homes: Mapping[str, _Home],
    ) -> None:
        """Store the body in each target, or add or subtract it there."""
        if not len(domain.rows):
            return
        inner = body.index if isinstance(body, SumOver) else None
        tape = _RuleTape(body.body if isinstance(body, SumOver) else body, self.homes)
        text = _Loop(self, tape, domain, inner).function(targets, homes, is_long_sum(body))
        name = f"@rule{len(self._calls)}"
        parameters = f"{POINTERS}, ptr noalias %scratch, i1 %holds"
        self.module[f"define internal void {name}({parameters}) nounwind {{\n{text}}}\n"] = None
        self._calls.append(f"call void {name}({ARGUMENTS}, ptr %scratch, i1 %holds)\n")
        self._operations += len(tape.operations) * len(domain.rows) * (inner.size if inner else 1)

    def code(self) -> Code:
        entry = f"""declare ptr @malloc(i64)
declare void @free(ptr)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
define void @rhs({POINTERS}, ptr %lanes) nounwind {{
%wanted = load i64, ptr %lanes
%holds = icmp slt i64 %wanted, 0
%heap = call ptr @malloc(i64 {64 * self._room + 64})
%address = ptrtoint ptr %heap to i64
%minus = sub i64 0, %address
%padding = and i64 %minus, 63
%scratch = getelementptr i8, ptr %heap, i64 %padding
call void @llvm.memset.p0.i64(ptr %out, i8 0, i64 {64 * self._outputs}, i1 0)
{"".join(self._calls)}call void @free(ptr %heap)
store i64 0, ptr %lanes
ret void
}}
"""
        return Code("".join([*self.module, entry]), self._operations)


class _RuleTape(Tape):
    """One turn of a loop. It reads numbers by `load`, or by `fixed` if they have no lanes."""

    def __init__(self, body: Expression, homes: Mapping[str, _Home]) -> None:
        self._homes, self._numbers = homes, dict[Reference | IndexVariable, int]()
        super().__init__(None, ())
        self.result, self.references = self._lower(body), [*self._numbers]

    def _lower(self, node: Expression) -> int:
        if not isinstance(node, Symbol | Element | IndexVariable):
            return super()._lower(node)
        if isinstance(node, Symbol) and node.name not in self._homes:  # t or pi
            return super()._lower(node)
        number = self._numbers.setdefault(node, len(self._numbers))
        fixed = isinstance(node, IndexVariable) or self._homes[node.name][0] == "%constants"
        return self._add(Operation("fixed" if fixed else "load", (), number))


class _Loop(Instructions):
    """`%row` counts the combinations, and `%term` the terms of a sum."""

    def __init__(
        self, program: _Module, tape: _RuleTape, domain: Domain, inner: IndexVariable | None
    ) -> None:
        super().__init__(tape, {}, program.module)
        self._program, self._rule, self._domain, self._inner = program, tape, domain, inner

    def function(
        self, targets: Sequence[tuple[Reference, str]], homes: Mapping[str, _Home], may_hold: bool
    ) -> str:
        tape, inner, lines = self._rule, self._inner, self._lines
        lines.append("begin:\nbr label %turn\nturn:\n%row = phi i64 [0, %begin], [%rows, %end]\n")
        self._starts = [self._start(reference) for reference in tape.references]
        if inner:
            lines.append("br label %add\nadd:\n%term = phi i64 [0, %turn], [%terms, %add]\n")
            lines += (
                f"%sum{k} = phi {VECTOR} [zeroinitializer, %turn], [%sum{k + 1}, %add]\n"
                for k in range(_PARTIAL_SUMS)
            )
        self.write([at for at, step in enumerate(tape.operations) if step.name not in LEAVES])
        value = self._value(tape.result, True)
        if inner:
            lines.append(
                f"%sum{_PARTIAL_SUMS} = fadd {VECTOR} %sum0, {value}\n%terms = add i64 %term, 1\n"
                f"%more = icmp ult i64 %terms, {inner.size}\nbr i1 %more, label %add, label %end\n"
                "end:\n"
            )
            value = "%sum1"
            for k in range(2, _PARTIAL_SUMS + 1):
                value = self._emit(f"fadd {VECTOR} {value}, %sum{k}")
            last = self._spread(self._emit(f"extractelement {VECTOR} {value}, i32 {WIDTH - 1}"))
            holds = "%holds" if may_hold else "false"
            value = self._emit(f"select i1 {holds}, {VECTOR} {last}, {VECTOR} {value}")
        else:
            lines.append("br label %end\nend:\n")
        for target, change in targets:
            base, first = homes[target.name]
            found = first + self._places(target, self._domain.positions())
            address, stored = self._address(VECTOR, base, self._item(found, "%row")), value
            if change:
                before = self._emit(f"load {VECTOR}, ptr {address}, align 8")
                stored = self._emit(f"{change} {VECTOR} {before}, {value}")
            self._store(VECTOR, stored, address)
        lines.append(
            f"%rows = add i64 %row, 1\n%again = icmp ult i64 %rows, {len(self._domain.rows)}\n"
            "br i1 %again, label %turn, label %done\ndone:\nret void\n"
        )
        return "".join(lines)

    def _places(self, reference: Reference | IndexVariable, at: Mapping[str, Places]) -> Places:
        if isinstance(reference, Element):
            return places(reference, self._program.shapes[reference.name], at)
        return at[reference.name] if isinstance(reference, IndexVariable) else np.zeros((), np.intp)

    def _start(self, reference: Reference | IndexVariable) -> tuple[str, Places]:
        """The place that is read at a row's first term, and how far from it each term's lies.

        Where that differs from row to row, as in K[i - j + 9], the table has every row's terms.
        """
        at, inner = self._domain.positions(), self._inner
        if inner is None or inner not in indices_in(reference):
            return self._item(self._places(reference, at), "%row"), np.zeros(1, np.intp)
        at = {name: column[:, None] for name, column in at.items()}
        every = {inner.name: np.arange(1, inner.size + 1)[None]}
        subscripts = reference.subscripts if isinstance(reference, Element) else ()
        if any(indices_in(subscript) > {inner} for subscript in subscripts):
            start = self._emit(f"mul i64 %row, {inner.size}")
            return start, self._places(reference, at | every)
        firsts = self._places(reference, at | {inner.name: every[inner.name][:, :1]}).ravel()
        terms = self._places(reference, {name: x[:1] for name, x in at.items()} | every).ravel()
        return self._item(firsts, "%row"), terms - terms[0]

    def _item(self, table: Places, counter: str) -> str:
        """`table[counter]`, by arithmetic if the table rises evenly."""
        first, steps = int(table.flat[0]), np.diff(table.ravel())
        if not steps.any():
            return str(first)
        if (steps == steps[0]).all():
            return self._emit(f"add i64 {first}, {self._emit(f'mul i64 {counter}, {steps[0]}')}")
        name = constant_array("i32", table.ravel().tolist(), self._module)
        item = self._emit(f"load i32, ptr {self._address('i32', name, counter)}")
        return self._emit(f"sext i32 {item} to i64")

    def _fetch(self, at: int) -> str:
        name, _, detail = self._tape.operations[at]
        if name not in ("load", "fixed"):
            return super()._fetch(at)
        reference, (start, terms) = self._rule.references[int(detail)], self._starts[int(detail)]
        if terms.ndim > 1:
            place = self._item(terms, self._emit(f"add i64 {start}, %term"))
        else:
            place = self._emit(f"add i64 {start}, {self._item(terms, '%term')}")
        if isinstance(reference, IndexVariable):
            return self._emit(f"sitofp i64 {place} to double")
        base, first = self._program.homes[reference.name]
        kind = VECTOR if name == "load" else "double"
        address = self._address(kind, self._address(kind, base, first), place)
        return self._emit(f"load {kind}, ptr {address}, align 8")

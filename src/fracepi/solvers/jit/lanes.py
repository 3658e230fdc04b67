"""The primitives that kernels are written in. Each is a few vector instructions.

The declarations give names and types; the bodies are the IR in the decorators.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from fracepi.solvers.jit.compiler import (
    DOUBLE,
    FUSED,
    POINTER,
    VECTOR,
    broadcast,
    lanewise,
    offset,
    primitive,
    shuffle,
)
from fracepi.solvers.jit.structs import WIDTH, Floats, Integers, Lanes, LanesArray

LAST = WIDTH - 1
# A break is known only to rounding, so `call_rhs` is kept this share of its time away from it.
BREAK_MARGIN = 8 * 2.0**-52


@primitive(broadcast)
def splat(value: float) -> Lanes:
    """`value` in every lane."""
    raise NotImplementedError


@primitive(lambda builder, vector, lane, value: builder.insert_element(vector, value, lane))
def with_lane(vector: Lanes, lane: int, value: float) -> Lanes:
    """`vector` with one lane replaced."""
    raise NotImplementedError


@primitive(lanewise("pow"))
def power(base: Lanes, exponent: float) -> Lanes:
    raise NotImplementedError


def _choose(comparison: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(comparison, x, y), x, y)


@primitive(_choose(">"))
def larger(first: Lanes, second: Lanes) -> Lanes:
    """The larger in each lane; `second` where either is NaN."""
    raise NotImplementedError


@primitive(_choose("<"))
def smaller(first: Lanes, second: Lanes) -> Lanes:
    """The smaller in each lane; `second` where either is NaN."""
    raise NotImplementedError


@primitive(lambda builder, x, y, yes, no: builder.select(builder.fcmp_ordered("<", x, y), yes, no))
def if_below(first: Lanes, second: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    """`yes` in the lanes where first < second, and `no` elsewhere, NaN included."""
    raise NotImplementedError


@primitive(lanewise("exp"))
def exponential(vector: Lanes) -> Lanes:
    raise NotImplementedError


@primitive(lanewise("sqrt"))
def square_root(vector: Lanes) -> Lanes:
    raise NotImplementedError


def _reduce(combine: Callable[..., Any]) -> Callable[..., Any]:
    def build(builder: Any, vector: Any) -> Any:
        for distance in (4, 2, 1):
            partner = shuffle(builder, vector, [lane ^ distance for lane in range(WIDTH)])
            vector = combine(builder, vector, partner)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return build


@primitive(_reduce(lambda builder, x, y: builder.fadd(x, y)))
def total(vector: Lanes) -> float:
    raise NotImplementedError


@primitive(_reduce(_choose(">")))
def largest(vector: Lanes) -> float:
    raise NotImplementedError


@primitive(_reduce(_choose("<")))
def smallest(vector: Lanes) -> float:
    raise NotImplementedError


def _mix(builder: Any, columns: Any, vector: Any) -> Any:
    terms = [
        builder.fmul(
            builder.load(offset(builder, VECTOR, columns, ir.IntType(64)(lane)), typ=VECTOR),
            shuffle(builder, vector, [lane] * WIDTH),
            flags=FUSED,
        )
        for lane in range(WIDTH)
    ]
    sums = terms[:2]  # Two chains of additions, so that neither waits for the other.
    for lane in range(2, WIDTH):
        sums[lane % 2] = builder.fadd(sums[lane % 2], terms[lane], flags=FUSED)
    return builder.fadd(*sums)


@primitive(_mix)
def mix(columns: LanesArray, vector: Lanes) -> Lanes:
    """An 8 by 8 matrix times a vector."""
    raise NotImplementedError


@primitive(lambda builder, vector: shuffle(builder, vector, [0, 1, 2, 3] * 2))
def real_parts(vector: Lanes) -> Lanes:
    """Four complex numbers hold their real parts, then their imaginary parts: the first, twice."""
    raise NotImplementedError


@primitive(lambda builder, vector: shuffle(builder, vector, [4, 5, 6, 7] * 2))
def imaginary_parts(vector: Lanes) -> Lanes:
    raise NotImplementedError


@primitive(
    lambda builder, vector: builder.fmul(
        shuffle(builder, vector, [4, 5, 6, 7, 0, 1, 2, 3]), VECTOR([-1.0] * 4 + [1.0] * 4)
    )
)
def times_i(vector: Lanes) -> Lanes:
    """Four complex numbers, each multiplied by the imaginary unit."""
    raise NotImplementedError


def _float_at(builder: Any, numbers: Any, index: Any) -> Any:
    return offset(builder, DOUBLE, numbers, index)


@primitive(lambda builder, *place: builder.load(_float_at(builder, *place), align=8, typ=VECTOR))
def load(numbers: Floats, index: int) -> Lanes:
    """Eight floats from any position."""
    raise NotImplementedError


@primitive(
    lambda builder, numbers, index, vector: builder.store(
        vector, _float_at(builder, numbers, index), align=8
    )
)
def store(numbers: Floats, index: int, vector: Lanes) -> None:
    raise NotImplementedError


def _prefetch(builder: Any, vectors: Any, index: Any) -> Any:
    name, flag = "llvm.prefetch.p0", ir.IntType(32)
    function = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(ir.VoidType(), [POINTER, flag, flag, flag]), name
    )
    to_read, keep_close, data = flag(0), flag(3), flag(1)
    return builder.call(
        function, [offset(builder, VECTOR, vectors, index), to_read, keep_close, data]
    )


@primitive(_prefetch)
def prefetch(vectors: LanesArray, index: int) -> None:
    """Ask the cache for an item that will soon be read. It may lie outside the array."""
    raise NotImplementedError


@primitive(_float_at)
def floats_from(numbers: Floats, index: int) -> Floats:
    """`numbers[index:]`."""
    raise NotImplementedError


@primitive(lambda builder, pointer, index: offset(builder, VECTOR, pointer, index))
def lanes_from(vectors: LanesArray, index: int) -> LanesArray:
    """`vectors[index:]`."""
    raise NotImplementedError


@primitive(lambda _, pointer: pointer)
def as_lanes(numbers: Floats) -> LanesArray:
    """The same memory, for generated code only: kernels would assume that it is aligned."""
    raise NotImplementedError


@primitive(lambda _, pointer: pointer)
def as_floats(vectors: LanesArray) -> Floats:
    """The same memory, one lane at a time."""
    raise NotImplementedError


class _Callee(ir.FormattedConstant):  # type: ignore[misc]
    """A function by its address. llvmlite would ask the pointer's type for the function's."""

    function_type = ir.FunctionType(ir.VoidType(), [POINTER] * 5)


def _call(builder: Any, address: Any, *arguments: Any) -> Any:
    pointer = builder.inttoptr(address, POINTER)
    return builder.call(_Callee(POINTER, pointer.get_reference()), arguments)


@primitive(_call)
def call_rhs(
    address: int, t: LanesArray, y: LanesArray, constants: Floats, out: LanesArray, lanes: Integers
) -> None:
    """out = f(t, y) in at least the first `lanes[0]` lanes. Success sets `lanes[0]` to 0."""
    raise NotImplementedError


def _from_c_library(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        function = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(value.type, [value.type]), name
        )
        return builder.call(function, [value])

    return build


@primitive(_from_c_library("tgamma"))
def gamma(x: float) -> float:
    """The C library's gamma function; `math.gamma` would need Numba's runtime."""
    raise NotImplementedError


@primitive(_from_c_library("exp2"))
def exp2(x: float) -> float:
    """2^x, which older versions of Numba lack."""
    raise NotImplementedError

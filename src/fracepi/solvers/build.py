"""Loading a compiled kernel, and building it with Numba the first time."""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from fracepi.solvers import native

Entry = Callable[[int, int], int]

_FOLDER = Path(__file__).parent
_libraries: list[native.Library] = []


@functools.cache
def entry_point(solver: str, purpose: str) -> Entry:
    """`advance(address, command) -> status` from `<solver>/kernels/entry.py`.

    It runs without the GIL. Its code may depend only on that solver's `kernels` and `layout`, and
    on the files named here: a change elsewhere does not rebuild it.
    """
    sources = [_FOLDER / f"{name}.py" for name in ("compiler", "lanes", "native", "records")]
    sources += [_FOLDER / solver / "layout.py", *sorted(_FOLDER.glob(f"{solver}/kernels/*.py"))]
    identity = b"".join(path.read_bytes() for path in sources)
    build = functools.partial(_build, solver, purpose)
    library = native.load_library(solver, identity, ["advance"], build)
    _libraries.append(library)
    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
    return prototype(library.addresses["advance"])


def _build(solver: str, purpose: str) -> bytes:
    print(f"fracepi: compiling {purpose}. This happens only once.", file=sys.stderr, flush=True)
    import numba

    # The kernels exist only as machine code, whatever the user has set for their own functions.
    settings = numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK
    numba.config.DISABLE_JIT = numba.config.BOUNDSCHECK = False
    try:
        from fracepi.solvers.compiler import OPTIONS, signature

        entry = import_module(f"fracepi.solvers.{solver}.kernels.entry").advance
        compiled = numba.cfunc(signature(entry), **OPTIONS)(entry)
    finally:
        numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK = settings
    return native.standalone_object_code(compiled.inspect_llvm(), {compiled.native_name: "advance"})

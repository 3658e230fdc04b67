"""Allocating the engine's records, and reusing them from one run to the next."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracepi.solvers.adaptive.structs import Solver, Track
from fracepi.solvers.jit.block import Block, from_boundary, whole_lanes
from fracepi.solvers.jit.structs import WIDTH, fields, size_of

# Idle workspaces are kept for a few small shapes; a large one is cheap beside its run.
_MOST_SHAPES = 16
_LARGEST_KEPT = 2**25
_ADDRESS = struct.Struct("q")
_OFFSETS = {field.name: field.offset for field in fields(Solver)}
_FORMATS = {field.name: "d" if field.kind is float else "q" for field in fields(Solver)}
_JOB, _TRACKS = _OFFSETS["job"], _OFFSETS["tracks"]

_idle: dict[tuple[int, int], list[Workspace]] = {}


class Workspace:
    """A `Solver` record, its `Track` records and their arrays, in one block of memory."""

    def __init__(self, states: int, tracks: int) -> None:
        self.shape = (states, tracks)
        records = [(Solver, 0)] + [
            (Track, size_of(Solver) + track * size_of(Track)) for track in range(tracks)
        ]
        header_words = whole_lanes((size_of(Solver) + tracks * size_of(Track)) // 8)
        arrays = [
            (field.name, offset + field.offset, field.words(states))
            for record, offset in records
            for field in fields(record)
            if field.words is not None
        ]
        # Pages are mapped only when touched, and most modes seldom are.
        block = np.empty(header_words + sum(whole_lanes(words) for *_, words in arrays) + WIDTH)
        self._words = from_boundary(block)
        self._words[:header_words] = 0
        self.address: int = self._words.ctypes.data
        self._memory = self._words.data.cast("B")
        self.arrays: dict[str, NDArray[np.float64]] = {}
        self.jobs, self._jobs_address = memoryview(b""), 0
        self._matrix: Block | None = None
        self._entries = np.empty(0)

        first = header_words
        for name, offset, words in arrays:
            _ADDRESS.pack_into(self._memory, offset, self.address + 8 * first)
            self.arrays.setdefault(name, self._words[first : first + words])
            first += whole_lanes(words)
        _ADDRESS.pack_into(self._memory, _TRACKS, self.address + size_of(Solver))

    def __getitem__(self, name: str) -> Any:
        return struct.unpack_from(_FORMATS[name], self._memory, _OFFSETS[name])[0]

    def set(self, **values: float) -> None:
        """Give numbers to fields of the `Solver`."""
        for name, value in values.items():
            struct.pack_into(_FORMATS[name], self._memory, _OFFSETS[name], value)

    def use_matrix(self, matrix: Block, jacobian_entries: int, factor_entries: int) -> None:
        """Point the engine at a `NewtonMatrix`, and at room for its numbers."""
        if matrix is not self._matrix:
            words = WIDTH * factor_entries
            # Unlike `zeros`, `full` asks for huge pages.
            self._entries = from_boundary(np.full(words + jacobian_entries + WIDTH, 0.0))
            self._matrix, address = matrix, self._entries.ctypes.data
            self.set(matrix=matrix.address, factors=address, jacobian=address + 8 * words)

    def load(self, jobs: bytes) -> memoryview:
        """Copy in the jobs, point the engine at the first, and give the copy."""
        if len(jobs) > len(self.jobs):
            buffer = np.empty(len(jobs) // 4)
            self.jobs, self._jobs_address = buffer.data.cast("B"), buffer.ctypes.data
        self.jobs[: len(jobs)] = jobs
        _ADDRESS.pack_into(self._memory, _JOB, self._jobs_address)
        return self.jobs

    def position(self) -> int:
        """Where the job in hand starts, in the bytes given to `load`."""
        return int(_ADDRESS.unpack_from(self._memory, _JOB)[0]) - self._jobs_address

    def numbers(self, pointer: str, count: int) -> NDArray[np.float64]:
        """The part of the job in hand to which a field of the `Solver` points."""
        (address,) = _ADDRESS.unpack_from(self._memory, _OFFSETS[pointer])
        return np.frombuffer(self.jobs, np.float64, count, address - self._jobs_address)

    def release(self) -> None:
        """Offer this workspace to the next run of the same shape."""
        if self._words.nbytes + self._entries.nbytes <= _LARGEST_KEPT:
            if self.shape not in _idle and len(_idle) >= _MOST_SHAPES:
                _idle.clear()
            _idle.setdefault(self.shape, []).append(self)


def acquire(states: int, tracks: int) -> Workspace:
    """A workspace that no other thread, and no enclosing run, is using."""
    try:
        return _idle[states, tracks].pop()
    except LookupError:
        pass
    return Workspace(states, tracks)

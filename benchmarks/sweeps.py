"""10,000 runs of omicron-hospital over 200 days, on one core and on two."""

from __future__ import annotations

import time
import warnings

import numpy as np

import fracepi as fe
from fracepi.simulation.jobs import usable_cores

_GRID = {"beta3": np.linspace(0.4, 1.2, 100), "order": np.linspace(0.7, 1, 100)}
_REPEATS = 25


def _timed(model: fe.Model, workers: int) -> tuple[float, fe.Sweep]:
    start = time.perf_counter()
    sweep = fe.sweep(model, _GRID, until=200, workers=workers)
    return time.perf_counter() - start, sweep


def main() -> None:
    model = fe.load("omicron-hospital")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fe.FracepiWarning)
        _, sweep = _timed(model, 2)
        pairs = [[_timed(model, workers)[0] for workers in (1, 2)] for _ in range(_REPEATS)]
    one, two = np.median(pairs, axis=0)
    gains = np.divide(*np.transpose(pairs))
    print(f"{len(sweep):,} runs, {len(sweep.failures)} failed; median of {_REPEATS}, wall clock")
    print(f"one worker:  {one:.2f} s")
    print(f"two workers: {two:.2f} s (target: under 15 s)")
    print(
        f"speed-up:    {np.median(gains):.2f}, from {gains.min():.2f} to {gains.max():.2f}, on "
        f"{usable_cores()} usable cores (target: at least 1.7)"
    )

    start = time.perf_counter()
    size = len(sweep._csv())
    print(f"its long CSV: {size / 1e6:.0f} MB, formatted in {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()

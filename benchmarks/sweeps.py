"""10,000 runs of omicron-hospital over 200 days, on one core and on two."""

from __future__ import annotations

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fracepi as fe
from fracepi.simulation.jobs import usable_cores

_GRID = {"beta3": np.linspace(0.4, 1.2, 100), "order": np.linspace(0.7, 1, 100)}
_REPEATS = 25


def _timed(model: fe.Model, workers: int) -> tuple[float, fe.Sweep]:
    start = time.perf_counter()
    sweep = fe.sweep(model, _GRID, until=200, workers=workers)
    return time.perf_counter() - start, sweep


def _machine_speed_up() -> float:
    """What two cores give just now, on long solves that share nothing and never need the GIL."""
    model = fe.Model(parameters={}, compartments={"x": 1, "y": 0}, equations={"x": "y", "y": "-x"})
    seconds = []
    for threads in (1, 2):
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: fe.simulate(model, fe.Caputo(0.99999), times=[1e5]), range(2)))
        seconds.append(time.perf_counter() - start)
    return seconds[0] / seconds[1]


def main() -> None:
    model = fe.load("omicron-hospital")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fe.FracepiWarning)
        _, sweep = _timed(model, 2)
        pairs, possible = [], []
        for _ in range(_REPEATS):
            pairs.append([_timed(model, workers)[0] for workers in (1, 2)])
            possible.append(_machine_speed_up())
    one, two = np.median(pairs, axis=0)
    gains = np.divide(*np.transpose(pairs))
    print(f"{len(sweep):,} runs, {len(sweep.failures)} failed; median of {_REPEATS}, wall clock")
    print(f"one worker:  {one:.2f} s")
    print(f"two workers: {two:.2f} s (target: under 15 s)")
    print(
        f"speed-up:    {np.median(gains):.2f}, from {gains.min():.2f} to {gains.max():.2f}, on "
        f"{usable_cores()} usable cores (target: at least 1.7)"
    )
    print(f"the machine's own speed-up, on independent solves: {np.median(possible):.2f}")

    start = time.perf_counter()
    size = len(sweep._csv())
    print(f"its long CSV: {size / 1e6:.0f} MB, formatted in {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()

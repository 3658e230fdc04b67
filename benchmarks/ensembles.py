"""Ensembles: their time, their memory, and the weak error of the default step."""

from __future__ import annotations

import subprocess
import sys

import numpy as np
from scipy.linalg import expm

import fracepi as fe

# In a process of its own, so that the peak memory is the ensemble's.
_MEASURE = """
import resource, sys, time
import fracepi as fe
model = fe.load("omicron-hospital", scenario="piecewise")
operator = model.operator.pieces[-1].operator if {throughout} else None
fe.ensemble(model, operator, paths=8)
began = time.perf_counter()
fe.ensemble(model, operator, until={until}, paths=10_000, seed=1, workers={workers})
seconds = time.perf_counter() - began
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(seconds, peak / 1e6)
"""


def time_and_memory(throughout: bool, workers: int) -> tuple[float, float]:
    """Seconds and peak megabytes for 10,000 paths of `omicron-hospital`."""
    script = _MEASURE.format(
        throughout=throughout, until=200 if throughout else 100, workers=workers
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def exact_sd(matrix: np.ndarray, noise: np.ndarray, start: np.ndarray, end: float) -> np.ndarray:
    """Of dy = A y dt + noise y dB, whose second moments obey M' = A M + M A' + noise^2 diag(M)."""
    identity = np.eye(len(start))
    growth = (
        np.kron(matrix, identity) + np.kron(identity, matrix) + np.diag(np.diag(noise**2).ravel())
    )
    second = (expm(growth * end) @ np.outer(start, start).ravel())[:: len(start) + 1]
    return np.sqrt(second - (expm(matrix * end) @ start) ** 2)


def weak_errors(paths: int = 1_000_000) -> None:
    """On the early phase of an SEIR epidemic, which is linear."""
    model = fe.Model(
        parameters={"beta": 1.2, "delta": 0.5, "gamma": 1.0},
        compartments={"E": 100, "I": 10},
        equations={"E": "beta*I - delta*E", "I": "delta*E - gamma*I"},
    )
    matrix, noise = np.array([[-0.5, 1.2], [0.5, -1.0]]), np.array([0.1, 0.1])
    truth = exact_sd(matrix, noise, np.array([100.0, 10.0]), 10.0)[1]
    print(f"error in the sd of I at day 10 (sampling error about {(2 * paths) ** -0.5:.2%}):")
    for step in (1.0, 0.5, 0.25, None):
        result = fe.ensemble(
            model, fe.Stochastic(noise), times=[10], paths=paths, step=step, seed=1
        )
        print(f"  step {step or 'default'}: {result.sd['I'][-1] / truth - 1:+.2%}")


def main() -> None:
    for throughout, name in ((False, "scenario piecewise"), (True, "noise for 200 days")):
        for workers in (1, 2):
            seconds, megabytes = time_and_memory(throughout, workers)
            print(
                f"10,000 paths of omicron-hospital, {name}, {workers} worker(s): {seconds:.2f} s, "
                f"{megabytes:.0f} MB (target: under 500 MB)"
            )
    weak_errors()


if __name__ == "__main__":
    main()

"""Ensembles: their time, their memory, and the weak error of the default step."""

from __future__ import annotations

import subprocess
import sys
import warnings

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
unit = 1 if sys.platform == "darwin" else 1024
print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)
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


# The early phase of an SEIR epidemic is linear, so its moments are known exactly.
_LINEAR = np.array([[-0.5, 1.2], [0.5, -1.0]])
_START, _NOISE, _END = np.array([100.0, 10.0]), 0.1, 10.0


def linear_sd(step: float | None) -> float:
    """The sd of I at the end: of the splitting with this step, or with None of the equation.

    The second moments obey M' = A M + M A' + noise^2 diag(M), and the splitting splits that too.
    """
    drift = np.kron(_LINEAR, np.eye(2)) + np.kron(np.eye(2), _LINEAR)
    noise = _NOISE**2 * np.diag(np.eye(2).ravel())
    if step is None:
        flow = expm((drift + noise) * _END)
    else:
        half = expm(drift * step / 2)
        flow = np.linalg.matrix_power(half @ expm(noise * step) @ half, round(_END / step))
    second = (flow @ np.outer(_START, _START).ravel())[-1]
    return float(np.sqrt(second - (expm(_LINEAR * _END) @ _START)[-1] ** 2))


def weak_errors(paths: int = 250_000) -> None:
    model = fe.Model(
        parameters={"beta": 1.2, "delta": 0.5, "gamma": 1.0},
        compartments={"E": 100, "I": 10},
        equations={"E": "beta*I - delta*E", "I": "delta*E - gamma*I"},
    )
    truth, operator = linear_sd(None), fe.Stochastic(_NOISE)
    print(f"error in the sd of I at day 10 (sampling error about {(2 * paths) ** -0.5:.2%}):")
    for step in (2.0, 1.0, 0.1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fe.FracepiWarning)
            drawn = fe.ensemble(model, operator, times=[_END], paths=paths, step=step, seed=1)
        print(
            f"  step {step}: {linear_sd(step) / truth - 1:+.4%} from the splitting's own moments, "
            f"{drawn.sd['I'][-1] / truth - 1:+.2%} from {paths:,} paths"
        )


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

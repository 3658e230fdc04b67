"""The fixed-step schemes' cost and orders of convergence to the adaptive solution."""

from __future__ import annotations

import math
import time
import warnings
from functools import partial

import fracepi as fe
from benchmarks.measuring import duration, seconds
from fracepi.operators import Operator

PUBLISHED = ("omicron-hospital", "omicron-age", "omicron-vaccine", "coinfection", "two-strain")
METHODS = ("newton", "adams-bashforth", "pece")
OPERATORS: dict[str, Operator] = {
    "Classical": fe.Classical(),
    "Caputo 0.8": fe.Caputo(0.8),
    "Caputo 0.5": fe.Caputo(0.5),
    "Caputo-Fabrizio 0.8": fe.CaputoFabrizio(0.8),
    "Atangana-Baleanu 0.8": fe.AtanganaBaleanu(0.8),
    "Caputo 0.8, fractal 0.7, origin 1": fe.Caputo(0.8, fractal=0.7, origin=1),
    "Caputo 0.8, fractal 0.7, origin 0": fe.Caputo(0.8, fractal=0.7),
    "Caputo-Fabrizio 0.8, fractal 0.7": fe.CaputoFabrizio(0.8, fractal=0.7),
}


def measured_order(method: str, operator: Operator) -> float:
    """From the distances at steps 1/256 and 1/512, on `sir` with 500 infected, to day 20."""
    model = fe.load("sir").with_values({"I0": 500})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fe.FracepiWarning)
        runs = [
            fe.simulate(model, operator, until=20, method=method, step=1 / n) for n in (256, 512)
        ]
    coarse, fine = (run.stats.distance or math.nan for run in runs)
    return math.log2(coarse / fine)


def published_models() -> None:
    """A scheme's time includes the adaptive run that gives its distance."""
    print(f"| Model | adaptive | {' | '.join(METHODS)} |")
    for name in PUBLISHED:
        model = fe.load(name)
        calls = [partial(fe.simulate, model)]
        calls += [partial(fe.simulate, model, method=method, step=0.01) for method in METHODS]
        with warnings.catch_warnings(action="ignore", category=fe.FracepiWarning):
            distances = [call().stats.distance for call in calls]
            cells = [
                duration(seconds(call)) + ("" if distance is None else f" ({distance:.0e})")
                for call, distance in zip(calls, distances, strict=True)
            ]
        print(f"| {name} | {' | '.join(cells)} |")


def main() -> None:
    published_models()
    print(f"| Operator | {' | '.join(METHODS)} |")
    for name, operator in OPERATORS.items():
        orders = [f"{measured_order(method, operator):.2f}" for method in METHODS]
        print(f"| {name} | {' | '.join(orders)} |")
    for step in (1e-2, 1e-3, 1e-4):
        began = time.process_time()
        run = fe.simulate("omicron-hospital", fe.Caputo(0.9), method="newton", step=step)
        taken = time.process_time() - began
        print(f"newton, 8 compartments, {run.stats.steps:,} steps with memory: {taken:.2f} s")


if __name__ == "__main__":
    main()

"""The problems on which solvers are compared: each as a model, and as a Python function."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymittagleffler import mittag_leffler

import fracepi as fe
from benchmarks.measuring import SHARED


class Problem(NamedTuple):
    title: str
    model: fe.Model
    f: Callable[[float, Any], Any]
    jacobian: Callable[[float, Any], Any]
    exact: Any  # at the end

    @property
    def y0(self) -> Any:
        return np.array(list(self.model.compartments.values()))


def two_strains(t: float, y: Any) -> list[float]:
    s, delta, omicron, held_delta, held_omicron, r = y.tolist()
    share = s / (s + delta + omicron + held_delta + held_omicron + r)
    new_delta, new_omicron = 0.06 * share * delta, 0.18 * share * omicron
    return [
        10 - new_delta - new_omicron - 0.001 * s,
        new_delta - 0.021 * delta,
        new_omicron - 0.061 * omicron,
        0.02 * delta - 0.051 * held_delta,
        0.06 * omicron - 0.006 * held_omicron,
        0.05 * held_delta + 0.005 * held_omicron - 0.001 * r,
    ]


_TRANSITIONS = np.diag([-0.001, -0.021, -0.061, -0.051, -0.006, -0.001])
_TRANSITIONS[[3, 4, 5, 5], [1, 2, 3, 4]] = 0.02, 0.06, 0.05, 0.005


def two_strains_jacobian(t: float, y: Any) -> Any:
    jacobian, people = _TRANSITIONS.copy(), y.sum()
    for strain, beta in ((1, 0.06), (2, 0.18)):
        gradient = np.full(6, -beta * y[0] * y[strain] / people**2)
        gradient[0] += beta * y[strain] / people
        gradient[strain] += beta * y[0] / people
        jacobian[0] -= gradient
        jacobian[strain] += gradient
    return jacobian


def benchmark() -> Problem:
    path = SHARED / "examples" / "benchmark.toml"
    if not path.exists():
        sys.exit("this benchmark needs ../shared/examples/benchmark.toml")
    exact = [2464.94139141, 60.19018297, 321.61539836, 25.09406611, 3927.97566567, 2408.13835249]
    return Problem(
        "Two strains, Caputo 0.8",
        fe.load(path),
        lambda t, y: np.array(two_strains(t, y)),
        two_strains_jacobian,
        np.array(exact),
    )


def stiff() -> Problem:
    """Linear, with rates 1 and 1,000."""
    matrix = np.array([[-1000.0, 0.0], [999.0, -1.0]])
    model = fe.Model(
        parameters={},
        compartments={"X": 2, "Y": 3},
        equations={"X": "-1000*X", "Y": "999*X - Y"},
        operator=fe.Caputo(0.7),
        run={"until": 20},
    )
    fast, slow = mittag_leffler(np.array([-1000, -1], complex) * 20**0.7, 0.7, 1.0).real
    exact = np.array([2 * fast, 5 * slow - 2 * fast])
    return Problem("Stiff, Caputo 0.7", model, lambda t, y: matrix @ y, lambda t, y: matrix, exact)


def exact_solution() -> Problem:
    """Diethelm, Ford and Freed's nonlinear problem: y = (1.5 t^(1/4) - t^4)^2."""
    k = 40320 / math.gamma(8.5), 3 * math.gamma(5.25) / math.gamma(4.75), 2.25 * math.gamma(1.5)
    model = fe.Model(
        parameters=dict(zip(("k0", "k1", "k2"), k, strict=True)),
        compartments={"y": 0},
        equations={"y": "k0*t^7.5 - k1*t^3.75 + k2 + (1.5*t^0.25 - t^4)^3 - abs(y)^1.5"},
        operator=fe.Caputo(0.5),
        run={"until": 1},
    )

    def f(t: float, y: Any) -> Any:
        return k[0] * t**7.5 - k[1] * t**3.75 + k[2] + (1.5 * t**0.25 - t**4) ** 3 - abs(y) ** 1.5

    def jacobian(t: float, y: Any) -> Any:
        return -1.5 * np.sign(y) * abs(y) ** 0.5

    return Problem("Exact solution, Caputo 0.5", model, f, jacobian, np.array([0.25]))


def age_groups(groups: int) -> fe.Model:
    """Six compartments a group, with a full contact matrix and waning immunity."""
    index = np.arange(groups)
    contacts = np.exp(-abs(index[:, None] - index) * 6 / groups) + 0.05
    contacts /= np.linalg.eigvalsh(contacts)[-1]
    compartments, definitions, flows = {}, {}, {}
    for g in range(groups):
        compartments |= {f"S{g}": 1e6, f"E{g}": 10, f"A{g}": 0, f"I{g}": 5, f"H{g}": 0, f"R{g}": 0}
        definitions[f"P{g}"] = f"(I{g} + A{g}/2) / ({' + '.join(f'{x}{g}' for x in 'SEAIHR')})"
        force = " + ".join(f"{contacts[g, other]:.6g}*P{other}" for other in range(groups))
        rates = {"SE": f"beta*({force})", "EA": 0.12, "EI": 0.18, "AR": 0.2, "IR": 0.2, "HR": 0.1}
        rates |= {"IH": 0.002 + 0.05 * g / groups, "RS": 0.005}
        for (source, target), rate in rates.items():
            flow = {"from": f"{source}{g}", "to": f"{target}{g}", "rate": f"{rate}*{source}{g}"}
            flows[f"{source}{target}_{g}"] = flow
    return fe.Model(
        parameters={"beta": 0.7},
        compartments=compartments,
        definitions=definitions,
        flows=flows,
        operator=fe.Caputo(0.8),
        run={"until": 365},
    )

"""Large models at order 0.9, beside SciPy at order 1 with the same tolerance."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fracepi as fe
from benchmarks.measuring import duration, ratio, verdict

ORDER, RTOL, ATOL = 0.9, 1e-6, 1e-10
CONTACT, RECOVERY, SEED = 0.5, 0.2, 0.01


class Case(NamedTuple):
    title: str
    model: fe.Model
    method: str
    f: Callable[[float, Any], Any]
    sparsity: Any = None


def diffusion_text(sides: dict[str, int], exchange: float) -> str:
    """SIR on a line or a grid. The infection starts in a tenth of each side, at one end."""
    cell = ", ".join(sides)
    inside = "*".join(f"step({side / 10} - {axis})" for axis, side in sides.items())
    lines = ["[strata]", *(f"{axis} = {side}" for axis, side in sides.items())]
    lines += ["[parameters]", f"beta = {CONTACT}", f"gamma = {RECOVERY}", f"D = {exchange}"]
    lines += ["[compartments]", f'"S[{cell}]" = "1 - I[{cell}]"']
    lines += [f'"I[{cell}]" = "{SEED}*{inside}"', f'"R[{cell}]" = 0', "[flows]"]

    def flow(name: str, source: str, target: str, rate: str) -> None:
        here = f"{source}[{cell}]"
        lines.append(
            f'"{name}[{cell}]" = {{ from = "{here}", to = "{target}", rate = "{rate}*{here}" }}'
        )

    flow("infection", "S", f"I[{cell}]", f"beta*I[{cell}]")
    flow("recovery", "I", f"R[{cell}]", "gamma")
    for name in "SIR":
        for axis in sides:
            for way, sign in (("up", "+"), ("down", "-")):
                neighbour = cell.replace(axis, f"{axis} {sign} 1")
                flow(f"{name}_{axis}_{way}", name, f"{name}[{neighbour}]", "D")
    return "\n".join([*lines, "[run]", "until = 100", ""])


def load_text(text: str) -> fe.Model:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "diffusion.toml")
        path.write_text(text)
        return fe.load(path)


def diffusion(title: str, sides: dict[str, int], exchange: float) -> Case:
    from scipy import sparse

    spread = sparse.csr_array((1, 1))
    for side in sides.values():
        links = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
        spread = sparse.kronsum(links - sparse.diags_array(links.sum(axis=0)), spread)
    cells = sparse.eye_array(spread.shape[0])
    moves = sparse.csr_array(sparse.kron(np.eye(3), exchange * spread))

    def f(t: float, y: Any) -> Any:
        s, i, _ = y.reshape(3, -1)
        infection, recovery = CONTACT * s * i, RECOVERY * i
        return moves @ y + np.concatenate([-infection, infection - recovery, recovery])

    pattern = abs(moves) + sparse.kron([[1, 1, 0], [1, 1, 0], [0, 1, 0]], cells)
    return Case(title, load_text(diffusion_text(sides, exchange)), "Radau", f, pattern != 0)


def age_groups(groups: int) -> Case:
    index = np.arange(groups)
    contacts = np.exp(-abs(index[:, None] - index) * 6 / groups) + 0.05
    contacts *= 14 / np.linalg.eigvalsh(contacts)[-1]
    people = np.full(groups, 1e5)
    text = fe.load("seir-age").text.replace("until = 300", "until = 365")
    text = text[: text.index("[observables]")] + text[text.index("[run]") : text.index("[fit]")]
    model = load_text(text).with_values({"N": people, "C": contacts})
    force = model.parameters["beta"] * contacts / people

    def f(t: float, y: Any) -> Any:
        s, e, i, _ = y.reshape(4, -1)
        infection, onset, recovery = s * (force @ i), e / 4, i / 5
        return np.concatenate([-infection, infection - onset, onset - recovery, recovery])

    return Case(f"SEIR, {groups} dense age groups", model, "DOP853", f)


def best(call: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def tolerances(found: Any, exact: Any) -> float:
    return float(np.max(np.abs(found - exact) / (ATOL + RTOL * np.abs(exact))))


def compare(case: Case) -> None:
    """Each error is the distance from the same solver's run at a far tighter tolerance."""
    from scipy.integrate import solve_ivp

    ours = partial(fe.simulate, case.model, fe.Caputo(ORDER), rtol=RTOL, atol=ATOL)
    run = ours()
    options = {} if case.sparsity is None else {"jac_sparsity": case.sparsity}
    span = case.f, (0, run.t[-1]), run.y[0], case.method, run.t
    peer = partial(solve_ivp, *span, rtol=RTOL, atol=ATOL, **options)
    exact = peer(rtol=1e-11, atol=1e-18).y.T
    errors = (
        tolerances(run.y, ours(rtol=1e-10, atol=1e-15).y),
        tolerances(peer().y.T, exact),
        tolerances(_classical(case).y, exact),
    )
    mine, theirs = best(ours), best(peer)
    print(
        f"{case.title:<28}{case.method:<8}{duration(mine):>9}{duration(theirs):>9}"
        f"{mine / theirs:>7.2f}{errors[0]:>11.2g}{errors[1]:>8.2g}{errors[2]:>17.2g}",
        flush=True,
    )


def _classical(case: Case) -> fe.Run:
    return fe.simulate(case.model, fe.Caputo(1), rtol=RTOL, atol=ATOL)


def _megabytes() -> float:
    """This process's peak. `getrusage` would report its parent's, if that is higher."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def _run_of_line(cells: int, exchange: float) -> Callable[[], fe.Run]:
    model = load_text(diffusion_text({"x": cells}, exchange))
    return partial(fe.simulate, model, fe.Caputo(ORDER), rtol=RTOL, atol=ATOL)


def measure_line(cells: int, exchange: float) -> None:
    """Print the seconds to load, to run first and to run again, its megabytes and its steps."""
    fe.simulate(load_text(diffusion_text({"x": 10}, 360)))
    before, start = _megabytes(), time.process_time()
    run = _run_of_line(cells, exchange)
    loading = time.process_time() - start
    first, megabytes = best(run, 1), _megabytes() - before
    print(loading, first, best(run, 3), megabytes, run().stats.steps)


def _line(cells: int, exchange: float) -> float:
    """Measure it in a process of its own, and give its megabytes."""
    code = f"from benchmarks.large import measure_line; measure_line({cells}, {exchange})"
    figures = np.array(subprocess.check_output([sys.executable, "-c", code]).split(), float)
    load, first, later = map(duration, figures[:3])
    print(
        f"{cells:,} cells, exchange rate {exchange:,}: {load} to load, {first} for the first run, "
        f"{later} for a later one ({figures[4]:.0f} steps); {figures[3]:.0f} MB more at the peak"
    )
    return float(figures[3])


def growth() -> None:
    """Ten times the cells: of the same line, or of one ten times as long."""
    megabytes, small = _line(600, 360), _run_of_line(600, 360)
    for way, exchange in (("finer", 36_000), ("longer", 360)):
        memory = _line(6000, exchange) / megabytes
        slower = ratio(_run_of_line(6000, exchange), small)
        for name, times in (("Time", slower), ("Memory", memory)):
            verdict(f"  {name}, ten times {way}", f"{times:.1f} times", "at most 15", times <= 15)


def main() -> None:
    warnings.filterwarnings("ignore", ".*only receives people")
    print(f"rtol {RTOL:g}, atol {ATOL:g}; errors are multiples of the tolerance; target: ratio 1")
    print(
        f"{'':<28}{'Peer':<8}{'Ours':>9}{'Peer':>9}{'Ratio':>7}{'Our error':>11}{'Peer':>8}"
        f"{'Ours at order 1':>17}"
    )
    compare(diffusion("SIR along 600 cells", {"x": 600}, 360))
    compare(diffusion("SIR on a 20 by 20 grid", {"x": 20, "y": 20}, 40))
    compare(age_groups(160))
    growth()

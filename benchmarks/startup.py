"""The time that whole commands take, from an empty cache and from a warm one."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import duration, seconds, verdict


def main() -> None:
    program = str(Path(sys.executable).with_name("fracepi"))
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "FRACEPI_CACHE_DIR": folder}

        def timed(*command: str, budget: float = 1e-9) -> float:
            options = {"cwd": folder, "env": environment, "capture_output": True}
            return seconds(lambda: subprocess.run(command, check=True, **options), budget)

        first = timed(program, "simulate", "sir", "--out", "x.csv")
        verdict("The first run ever", duration(first), "under 45 s", first < 45)
        command = program, "simulate", "omicron-hospital", "--out", "x.csv"
        new = timed(*command)
        verdict("A new model", duration(new), "under 5 s", new < 5)
        warm, numba = (
            timed(*command, budget=3),
            timed(sys.executable, "-c", "import numba", budget=3),
        )
        figure = f"{duration(warm)}, {warm / numba:.1f} times `import numba`"
        verdict("A warm run", figure, "under 4 times", warm < 4 * numba)
        helping = timed(program, "--help", budget=2)
        verdict("--help", duration(helping), "under 0.4 s", helping < 0.4)

"""`fracepi reproduce all`, with the data and without, each from an empty cache."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.measuring import SHARED, duration, verdict


def timed(*options: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fracepi", "reproduce", "all", "--out", "pages", *options]
        environment = {**os.environ, "FRACEPI_CACHE_DIR": folder}
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - start


def main() -> None:
    taken = timed()
    verdict("Without data", duration(taken), "under 90 s", taken < 90)
    if not (SHARED / "data").is_dir():
        sys.exit("the run with data needs ../shared/data")
    taken = timed("--data", str(SHARED / "data"))
    verdict("With data", duration(taken), "under 300 s", taken < 300)

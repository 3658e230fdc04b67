"""What only a separate process can show: the cache on disk, start-up and Ctrl-C."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import fracepi as fe
from fracepi._files import cache_folder

COMMAND = [sys.executable, "-m", "fracepi", "simulate", "seir", "--order", "0.9", "--until", "9"]


@pytest.fixture
def cache(tmp_path):
    """A cache that holds the compiled engine and no model."""
    fe.simulate("sir", until=1)
    (tmp_path / "code").mkdir()
    for entry in (cache_folder() / "code").glob("adaptive-*.bin"):
        shutil.copy(entry, tmp_path / "code")
    return tmp_path


def start(cache, command=COMMAND):
    environment = {**os.environ, "FRACEPI_CACHE_DIR": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def output(process):
    out, err = process.communicate(timeout=120)
    assert (process.returncode, err) == (0, "")
    return out


def test_concurrent_processes_share_one_entry_and_a_damaged_one_is_rebuilt(cache):
    outputs = {output(process) for process in [start(cache) for _ in range(3)]}
    (entry,) = (cache / "code").glob("model-*")
    assert len(outputs) == 1
    whole, written = entry.read_bytes(), entry.stat().st_mtime_ns
    assert output(start(cache)) in outputs
    assert entry.stat().st_mtime_ns == written

    for damaged in (whole[:100], whole[:200] + bytes(len(whole) - 200)):
        entry.write_bytes(damaged)
        assert output(start(cache)) in outputs
        assert entry.read_bytes() == whole


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    fe.simulate("sir", until=1)
    (tmp_path / "file").write_text("not a folder")
    monkeypatch.setenv("FRACEPI_CACHE_DIR", str(tmp_path / "file"))
    model = fe.Model(parameters={}, compartments={"X": 0}, equations={"X": 0.123456})
    assert fe.simulate(model, until=2)["X"][-1] == pytest.approx(0.246912)


def test_a_warm_run_loads_no_heavy_library(cache):
    script = (
        "import sys, fracepi as fe; fe.simulate('sir')._csv(); import fracepi.cli.app;"
        "print({'numba', 'sympy', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert output(start(cache, [sys.executable, "-c", script])) == "set()\n"


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_long_run(cache):
    script = """
import signal, fracepi as fe
signal.signal(signal.SIGINT, signal.default_int_handler)
names = [f"x{i}" for i in range(300)]
model = fe.Model(parameters={}, compartments=dict.fromkeys(names, 2),
                 equations={name: f"sin(t + {name})" for name in names})
fe.simulate(model, until=1)
print(flush=True)
fe.simulate(model, times=[3e6])
"""
    process = start(cache, [sys.executable, "-c", script])
    try:
        process.stdout.readline()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=20)[1]
    finally:
        process.kill()

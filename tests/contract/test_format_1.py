"""Model files and saved results of format 1 open whole. The files here are never edited."""

import json
from pathlib import Path

import numpy as np
import pytest
from closed_forms import relaxation

import fracepi as fe

FILES = Path(__file__).with_name("format-1")


@pytest.mark.filterwarnings("ignore:the count lost")
def test_a_model_with_every_key():
    model = fe.load(FILES / "model.toml")
    run = fe.simulate(model, rtol=1e-9)
    exact = 100 * relaxation("ab", 0.8, 0.5, np.arange(5), "continuous", 1)
    assert run["X"] == pytest.approx(exact, rel=1e-8)
    assert run["twice"] == pytest.approx(2 * exact, rel=1e-8)
    assert run["both"] == pytest.approx(100)

    halted = fe.simulate(model.with_scenario("halted"))
    assert halted["X"] == pytest.approx(10 * np.exp([0, -0.5, -1, -1]), rel=1e-5)
    assert halted["lost"].sum() == pytest.approx(10 * (1 - np.exp(-1)), rel=1e-5)
    pieces = fe.simulate(model.with_scenario("pieces"), seed=1)
    assert pieces["X"] == pytest.approx(100 * np.exp([0, -0.5, -1]), rel=1e-5)


def test_a_model_with_equations():
    assert fe.analyse(FILES / "equations.toml").r0 == pytest.approx(3)


def test_a_saved_run_gives_its_model_back():
    saved = json.loads((FILES / "run.json").read_text(encoding="utf-8"))
    run = fe.simulate(FILES / "run.json", times=saved["t"])
    assert run.operator == fe.Caputo(0.9)
    assert run["gamma"].tolist() == [0.2, 0.2, 0.3, 0.3]
    assert run["I"] == pytest.approx(saved["series"]["I"], rel=1e-5)


def test_a_saved_fit_opens_whole(tmp_path):
    fit = fe.load_fit(FILES / "fit.json")
    assert fit.estimates == pytest.approx({"beta": 1.66923, "gamma": 0.44345}, abs=5e-6)
    assert fit.sum_of_squares == pytest.approx(4121.94, abs=0.005)
    assert fit.intervals["beta"] == pytest.approx((1.616, 1.725), abs=5e-4)
    assert set(fit.profiles) == {"beta", "gamma"}
    assert fit.to_frame()["observed"].sum() == 1559
    assert np.median(fit.draws(500)["gamma"]) == pytest.approx(0.443, abs=0.005)
    assert "1.66923" in fit.report()
    assert fe.analyse(FILES / "fit.json").r0 == pytest.approx(1.66923 / 0.44345, rel=1e-5)

    fit.save(tmp_path / "again.json")
    before, after = (
        json.loads(p.read_text()) for p in (FILES / "fit.json", tmp_path / "again.json")
    )
    assert set(before) <= set(after)

import math

import numpy as np
import pytest
from scipy.integrate import quad

import fracepi as fe

CHAIN = fe.Model(
    parameters={"a": 1.0, "b": 0.3},
    compartments={"X": 1, "Y": 0},
    equations={"X": "-a*X", "Y": "a*X - b*Y"},
)


@pytest.mark.parametrize(
    "when", [{"until": 30}, {"until": 30, "every": 10}, {"times": [30]}, {"until": 20000}]
)
def test_the_peak_of_a_decay_chain_lies_between_the_outputs(when):
    a, b = np.geomspace(0.4, 300, 9), 0.3
    table = fe.sweep(CHAIN, {"a": a}, **when).summary()
    time = np.log(a / b) / (a - b)
    np.testing.assert_allclose(table["peak:Y"], np.exp(-b * time), rtol=2e-6)
    np.testing.assert_allclose(table["peak_time:Y"], time, rtol=1e-4)
    assert set(table["peak:X"]) == {1}
    assert set(table["peak_time:X"]) == {0}


@pytest.mark.parametrize("series", ["Y", "twice"])
def test_a_brief_rise_before_the_first_output_is_not_missed(series):
    model = fe.Model(
        parameters={"a": 50},
        compartments={"X": 1, "Y": 5},
        equations={"X": "-a*X", "Y": "a*X - Y"},
        observables={"twice": "2*Y"},
    )
    sweep = fe.sweep(model, {"a": [50, 2]}, until=100)
    assert (sweep[series].argmax(axis=1) == 0).all()
    time = math.log(50**2 / (5 * 49 + 50)) / 49
    table = sweep.summary()
    np.testing.assert_allclose(table[f"peak_time:{series}"], [time, 0], rtol=1e-4)
    np.testing.assert_allclose(table["peak:Y"], [50 * math.exp(-50 * time), 5], rtol=1e-6)


def test_a_tighter_tolerance_gives_a_closer_peak():
    a, b = np.geomspace(0.4, 300, 9), 0.3
    table = fe.sweep(CHAIN, {"a": a}, until=100, rtol=1e-10).summary()
    np.testing.assert_allclose(table["peak:Y"], (b / a) ** (b / (a - b)), rtol=2e-10)


def test_the_sir_peak_and_its_time_are_kermack_and_mckendricks():
    betas = [0.35, 0.5, 2.0, 9.0]
    table = fe.sweep("sir", {"beta": betas}, until=400, every=5).summary()
    for beta, peak, time in zip(betas, table["peak:I"], table["peak_time:I"], strict=True):
        threshold = 1e4 * 0.2 / beta

        def infectious(s, threshold=threshold):
            return 1e4 - s + threshold * math.log(s / 9999)

        assert peak == pytest.approx(infectious(threshold), rel=2e-6)
        wait = quad(lambda s: 1e4 / (s * infectious(s)), threshold, 9999, limit=200)[0] / beta
        assert time == pytest.approx(wait, rel=1e-5)
    assert set(table["peak_time:R"]) == {400}  # A plateau's highest point would be noise.


def test_a_peak_at_a_change_of_parameter_is_its_corner():
    growth = fe.Model(
        parameters={"r": 0.2, "when": 10}, compartments={"X": 1}, equations={"X": "r*X"}
    ).with_changes([{"at": "when", "r": -0.5}])
    when = np.array([0.37, 10, 12.345, 19.99])
    table = fe.sweep(growth, {"when": when}, until=20).summary()
    np.testing.assert_allclose(table["peak:X"], np.exp(0.2 * when), rtol=1e-6)
    np.testing.assert_array_equal(table["peak_time:X"], when)


def test_a_peak_just_before_a_jump_down_is_found():
    source = fe.Model(parameters={"c": 1}, compartments={"X": 100}, equations={"X": "c"})
    source = source.with_changes([{"at": 4.3, "c": -1}])
    table = fe.sweep(source, {"c": [1, 2]}, fe.CaputoFabrizio(0.6), until=9).summary()
    np.testing.assert_allclose(table["peak:X"], 100 + 0.6 * 4.3 * np.array([1, 2]), rtol=1e-9)
    assert set(table["peak_time:X"]) == {4.3}


def test_a_peak_may_be_the_initial_jump():
    model = fe.Model(
        parameters={"k": 5}, compartments={"X": 1, "Y": 0}, equations={"X": "-k*X", "Y": "k*X - Y"}
    )
    operator, k = fe.CaputoFabrizio(0.5, start="jump"), 50
    with pytest.warns(fe.FracepiWarning, match="initial jump"):
        table = fe.sweep(model, {"k": [k]}, operator, until=10).summary()
    assert table["peak:Y"][0] == pytest.approx(0.5 * k / (1 + 0.5 * k) / 1.5, rel=1e-6)
    assert table["peak_time:Y"][0] == 0


def test_a_count_peaks_in_its_largest_interval():
    sweep = fe.sweep("sir", {"beta": [0.4, 0.6]}, times=[7, 21, 21, 35, 49.5])
    infected = -np.diff(sweep["S"], prepend=9999)
    np.testing.assert_allclose(sweep["cases"], infected, rtol=1e-7)
    np.testing.assert_allclose(sweep.summary()["peak:cases"], infected.max(axis=1), rtol=1e-7)
    assert list(sweep.summary()["peak_time:cases"]) == list(sweep.t[infected.argmax(axis=1)])


@pytest.mark.filterwarnings("ignore::fracepi.FracepiWarning")
@pytest.mark.parametrize("name", ["omicron-hospital", "omicron-age", "two-strain"])
@pytest.mark.parametrize("every", [1, 25])
def test_library_peaks_agree_with_a_very_fine_run(name, every):
    sweep = fe.sweep(name, {"order": [0.6, 0.9, 1]}, until=150, every=every)
    times = np.union1d(np.linspace(0, 150, 30001), np.geomspace(1e-30, 2, 8000))
    table = sweep.summary()
    for number, order in enumerate(sweep.varied["order"]):
        run = fe.simulate(name, times=times, values={"order": order})
        for series in run.model.compartments:
            assert table[f"peak:{series}"][number] == pytest.approx(run[series].max(), rel=2e-6)

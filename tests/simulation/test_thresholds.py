"""Rates that switch on the state, seeds far below atol, and compartments that die out."""

import numpy as np
import pytest
from closed_forms import relaxation
from scipy.integrate import solve_ivp
from scipy.special import gamma

import fracepi as fe


def model_of(compartments, equations, parameters=None, **fields):
    return fe.Model(
        parameters=parameters or {}, compartments=compartments, equations=equations, **fields
    )


def vaccinating(population):
    flow = "0.02*S*step(I - 0.02*N)"
    return model_of(
        {"S": "N - 10", "I": 10, "V": 0},
        {"S": f"-0.4*S*I/N - {flow}", "I": "0.4*S*I/N - 0.1*I", "V": flow},
        {"N": population},
    )


@pytest.mark.parametrize("low", [50, 150, 200, 250])
def test_the_time_spent_in_a_narrow_band(low):
    band = {"inside": {"count": f"step(I - {low}) * step({low + 10} - I)"}}
    model = model_of(
        {"S": 990, "I": 10}, {"S": "-4e-4*S*I", "I": "4e-4*S*I - I/10"}, observables=band
    )
    edges = solve_ivp(
        lambda t, y: [-4e-4 * y[0] * y[1], 4e-4 * y[0] * y[1] - y[1] / 10],
        (0, 100),
        [990, 10],
        events=[lambda t, y: y[1] - low, lambda t, y: y[1] - low - 10],
        rtol=1e-11,
        atol=1e-11,
    ).t_events
    exact = np.ptp(edges[0]) - np.ptp(edges[1])
    assert fe.simulate(model, rtol=1e-8)["inside"].sum() == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-10])
@pytest.mark.parametrize("order", [0.4, 0.6, 0.9, 1])
@pytest.mark.parametrize("rate", [1, 1e6])
def test_a_threshold_that_starts_a_flow_into_an_empty_compartment(order, rate, rtol):
    """X = 1e7 t^order / Gamma(1 + order) passes 3e7, and from then on D Y = rate."""
    model = model_of({"X": 0, "Y": 0}, {"X": 1e7, "Y": f"{rate} * step(X - 3e7)"})
    crossing = (3 * gamma(1 + order)) ** (1 / order)
    times = np.array([1, 20, 60])
    exact = rate * np.maximum(times - crossing, 0) ** order / gamma(1 + order)
    run = fe.simulate(model, fe.Caputo(order), times=times, rtol=rtol)
    assert run["Y"] == pytest.approx(exact, rel=10 * rtol)

    def f(t, y):
        return [1e7, rate * (y[0] >= 3e7)]

    solution = fe.solve(f, [0, 0], times, fe.Caputo(order), rtol=rtol)
    assert solution.y[:, 1] == pytest.approx(exact, rel=10 * rtol)


@pytest.mark.filterwarnings("ignore:V only receives")
@pytest.mark.parametrize("population", [1e3, 1e6, 6e7])
@pytest.mark.parametrize("order", [0.9, 1])
def test_vaccination_from_a_given_prevalence(population, order):
    model = vaccinating(population)
    loose, tight = (fe.simulate(model, fe.Caputo(order), rtol=rtol) for rtol in (1e-6, 1e-10))
    assert loose["V"][-1] > 0.01 * population
    assert loose.y[-1] == pytest.approx(tight.y[-1], rel=1e-5)


def test_a_switch_that_throws_the_state_back_is_named():
    with pytest.raises(fe.NumericalError, match="back across its own threshold"):
        fe.simulate(vaccinating(1e6), fe.CaputoFabrizio(0.9))


@pytest.mark.parametrize("kind", ["caputo", "cf"])
@pytest.mark.parametrize("order", [0.9, 1])
def test_a_piece_that_starts_from_a_seed_far_below_atol(kind, order):
    model = model_of({"I": 1}, {"I": "r*I"}, {"r": -0.5}).with_changes([{"at": 120, "r": 0.5}])
    second = {"caputo": fe.Caputo, "cf": fe.CaputoFabrizio}[kind](order)
    run = fe.simulate(model, fe.Piecewise((fe.Classical(), 120), second), times=[150, 240])
    exact = np.exp(-60) * relaxation(kind, order, -0.5, run.t - 120)
    assert run["I"] == pytest.approx(exact, rel=1e-5, abs=0)


@pytest.mark.parametrize("seed", [1e-14, 1e-25])
def test_a_seed_far_below_atol_that_arrives_late(seed):
    model = model_of({"I": 0}, {"I": f"I/2 + {seed} * step(t - 10) * step(11 - t)"})
    run = fe.simulate(model, times=[50, 100])
    exact = 2 * seed * np.expm1(0.5) * np.exp((run.t - 11) / 2)
    assert run["I"] == pytest.approx(exact, rel=1e-5, abs=0)


@pytest.mark.parametrize("rate", ["-sqrt(I)", "-sqrt(max(I, 0))", "-I^0.5"])
def test_a_compartment_that_dies_out_in_finite_time(rate):
    run = fe.simulate(model_of({"I": 4}, {"I": rate}), until=10, every=0.3)
    assert run["I"] == pytest.approx(np.maximum(2 - run.t / 2, 0) ** 2, rel=1e-5, abs=1e-9)


def test_sublinear_incidence_that_uses_up_the_susceptibles():
    infection = "0.005 * S^0.8 * I"
    equations = {"S": f"-{infection}", "I": f"{infection} - I/10", "R": "I/10"}
    run = fe.simulate(model_of({"S": 990, "I": 10, "R": 0}, equations), until=30)
    assert run["S"][10:] == pytest.approx(0, abs=1e-9)
    assert run["I"][30] / run["I"][10] == pytest.approx(np.exp(-2), rel=1e-5)


def test_a_count_with_a_negative_rate_is_warned_about():
    with pytest.warns(fe.FracepiWarning, match="the count cases has a negative rate"):
        fe.simulate("sir", until=3, values={"beta": -1})

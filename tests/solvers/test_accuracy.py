"""The true error is within ten times the tolerance, against exact solutions."""

from math import gamma

import numpy as np
import pytest
from closed_forms import OPERATORS, coefficients, relaxation, tolerances_used
from scipy.integrate import solve_ivp
from scipy.special import gammainc

import fracepi as fe

pytestmark = pytest.mark.filterwarnings("ignore:the initial jump")

RTOLS = [1e-4, 1e-6, 1e-8, 1e-10]
ORDERS = [0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999999, 1]
TIMES = np.r_[1e-9, 1e-4, np.linspace(0.05, 20, 200)]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("k", [1.0, -0.3, 1e4], ids=["decay", "growth", "stiff"])
def test_relaxation(kind, order, k):
    exact = relaxation(kind, order, k, TIMES)
    for rtol in RTOLS:
        operator = OPERATORS[kind](order)
        found = fe.solve(lambda t, y: -k * y, 1, TIMES, operator, rtol=rtol, atol=rtol / 1000)
        assert tolerances_used(found.y[:, 0], exact, rtol, rtol / 1000) < 10


@pytest.mark.parametrize("start", ["jump", "continuous"])
@pytest.mark.parametrize("normalisation", [None, 1.7])
@pytest.mark.parametrize("kind", ["cf", "ab"])
def test_both_starts_and_any_normalisation(kind, start, normalisation):
    operator = OPERATORS[kind](0.6, start=start, normalisation=normalisation)
    found = fe.solve(lambda t, y: -2 * y, 1, [0, 1e-12, 1, 5], operator, rtol=1e-10)
    exact = relaxation(kind, 0.6, 2.0, found.t, start, normalisation)
    assert found.y[0, 0] == 1
    assert found.y[1:, 0] == pytest.approx(exact[1:], rel=1e-9)
    assert found.stats.after_jump[0] == pytest.approx(exact[0], rel=1e-12)
    assert found.stats.initial_jump[0] == pytest.approx(exact[0] - 1, abs=1e-12)


@pytest.mark.parametrize("order", [0.3, 0.8, 0.999999, 1])
@pytest.mark.parametrize("kind", OPERATORS)
def test_many_oscillations(kind, order):
    k = 0.02 + 1j
    times = np.linspace(0.5, 150, 300)
    exact = relaxation(kind, order, k, times)
    matrix = np.array([[-k.real, k.imag], [-k.imag, -k.real]])
    for rtol in RTOLS:
        atol = rtol / 100
        found = fe.solve(
            lambda t, y: matrix @ y, [1, 0], times, OPERATORS[kind](order), rtol=rtol, atol=atol
        )
        assert tolerances_used(found.y @ [1, 1j], exact, rtol, atol) < 10


@pytest.mark.parametrize("order", ORDERS)
def test_the_nonlinear_problem_of_diethelm_ford_and_freed(order):
    def f(t, y):
        return (
            40320 * t ** (8 - order) / gamma(9 - order)
            - 3 * gamma(5 + order / 2) / gamma(5 - order / 2) * t ** (4 - order / 2)
            + 9 / 4 * gamma(order + 1)
            + (1.5 * t ** (order / 2) - t**4) ** 3
            - y**1.5
        )

    times = np.linspace(0, 1, 101)
    exact = (1.5 * times ** (order / 2) - times**4) ** 2
    for rtol in RTOLS:
        found = fe.solve(f, 0, times, fe.Caputo(order), rtol=rtol, atol=rtol / 100)
        assert tolerances_used(found.y[:, 0], exact, rtol, rtol / 100) < 10


@pytest.mark.parametrize("rtol", RTOLS)
def test_a_forcing_with_an_undeclared_corner(rtol):
    def f(t, y):
        return t**0.3 / gamma(1.3) - 2 * max(t - 1, 0) ** 1.3 / gamma(2.3)

    times = np.linspace(0, 2, 81)
    found = fe.solve(f, 0, times, fe.Caputo(0.7), rtol=rtol, atol=rtol / 100)
    exact = times - np.maximum(times - 1, 0) ** 2
    assert tolerances_used(found.y[:, 0], exact, rtol, rtol / 100) < 10


@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("stiffness", [1, 1e4])
def test_coupled_states_with_their_own_orders(kind, stiffness):
    """y = 1 + a g + b I^beta g is chosen, with g = t^0.7, and f pulls towards it nonlinearly."""
    orders = [0.2, 0.9, 0.55, 1.0]
    a, b, beta = np.array([coefficients(kind, order) for order in orders]).T
    integral = np.array([gamma(1.7) / gamma(1.7 + each) for each in beta])

    def exact(t):
        return 1 + a * t**0.7 + b * integral * t ** (0.7 + beta)

    def f(t, y):
        gap = y**2 - exact(t) ** 2
        return t**0.7 - stiffness * (gap - 0.3 * np.roll(gap, 1))

    times = np.linspace(0.01, 3, 50)
    for rtol in RTOLS:
        found = fe.solve(f, np.ones(4), times, OPERATORS[kind](orders), rtol=rtol)
        assert tolerances_used(found.y, exact(times[:, None]), rtol, 0) < 10


@pytest.mark.parametrize(("order", "fractal"), [(0.8, 0.9), (0.6, 0.5), (0.2, 0.9), (1, 0.3)])
def test_fractal_weight_at_origin_zero(order, fractal):
    """Kilbas and Saigo's series, in powers of t^(order + fractal - 1)."""
    times = np.linspace(0.01, 2, 40)
    power = order + fractal - 1
    exact, term = np.zeros_like(times), np.ones_like(times)
    for n in range(150):
        exact += term
        ratio = gamma(n * power + fractal) / gamma(n * power + fractal + order)
        term = term * -0.5 * fractal * ratio * times**power
    for rtol in RTOLS:
        operator = fe.Caputo(order, fractal=fractal)
        found = fe.solve(lambda t, y: -0.5 * y, 1, times, operator, rtol=rtol)
        assert tolerances_used(found.y[:, 0], exact, rtol, 0) < 10


@pytest.mark.parametrize("kind", OPERATORS)
def test_fractal_weights_by_state_at_a_positive_origin(kind):
    """f is chosen so that g = exp(t), whose fractional integral is an incomplete gamma function."""
    fractals = np.array([0.4, 1.0, 0.8])
    a, b, beta = coefficients(kind, 0.6)
    times = np.linspace(0.1, 3, 30)
    operator = OPERATORS[kind](0.6, fractal=fractals, origin=0.25)
    found = fe.solve(
        lambda t, y: np.exp(t) / (fractals * (t + 0.25) ** (fractals - 1)),
        [1, 1, 1],
        times,
        operator,
        rtol=1e-10,
    )
    exact = 1 + a * (np.exp(times) - (kind == "cf")) + b * np.exp(times) * gammainc(beta, times)
    assert tolerances_used(found.y, exact[:, None], 1e-10, 0) < 10


def robertson(t, y):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [-slow, slow - fast, fast]


def van_der_pol(t, y):
    return [y[1], 100 * (1 - y[0] ** 2) * y[1] - y[0]]


def predator_prey(t, y):
    return [y[0] * (1.5 - y[1]), y[1] * (y[0] - 3)]


@pytest.mark.parametrize(
    ("f", "y0", "times"),
    [
        (robertson, [1, 0, 0], np.logspace(-4, 5, 30)),
        (van_der_pol, [2, 0], np.linspace(1, 200, 15)),
        (predator_prey, [1, 1], np.linspace(0.1, 30, 100)),
    ],
)
def test_order_one_agrees_with_scipy(f, y0, times):
    exact = solve_ivp(f, (0, times[-1]), y0, "LSODA", times, rtol=1e-13, atol=1e-18).y.T
    for rtol in (1e-4, 1e-6, 1e-8):
        found = fe.solve(f, y0, times, rtol=rtol, atol=rtol * 1e-6)
        assert tolerances_used(found.y, exact, rtol, rtol * 1e-6) < 10


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_units_of_time_and_size_do_not_matter(unit):
    times = np.linspace(0.1, 10, 20)
    k = unit**-0.7
    found = fe.solve(lambda t, y: -k * y, unit, times * unit, fe.Caputo(0.7), rtol=1e-8)
    assert found.y[:, 0] / unit == pytest.approx(relaxation("caputo", 0.7, 1, times), rel=1e-7)


def test_a_long_horizon_takes_few_steps():
    times = np.logspace(0, 12, 13)
    found = fe.solve(lambda t, y: -y, 1, times, fe.Caputo(0.5), rtol=1e-6, atol=1e-14)
    assert found.y[:, 0] == pytest.approx(relaxation("caputo", 0.5, 1, times), rel=1e-5)
    assert found.stats.steps < 150


def test_outputs_do_not_force_steps():
    few, many = (
        fe.solve(lambda t, y: -y, 1, np.linspace(0, 10, count), fe.Caputo(0.7))
        for count in (2, 1001)
    )
    assert many.stats.steps == few.stats.steps
    assert many.y[-1] == pytest.approx(few.y[-1], rel=1e-7)


@pytest.mark.parametrize("operator", [fe.Caputo(0.7), fe.AtanganaBaleanu(0.7), fe.Classical()])
def test_a_large_stiff_system(operator):
    size = 40
    laplacian = 500 * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    rates, modes = np.linalg.eigh(-laplacian)
    y0 = np.linspace(1, 2, size)
    times = np.linspace(0.01, 1, 10)
    kind = "caputo" if operator.kind == "classical" else operator.kind
    decays = np.array([relaxation(kind, operator.order, k, times) for k in rates])
    exact = (modes @ (decays * (modes.T @ y0)[:, None])).T
    model = fe.Model(
        parameters={},
        compartments={f"x{i}": value for i, value in enumerate(y0)},
        equations={
            f"x{i}": " + ".join(f"({laplacian[i, j]})*x{j}" for j in np.flatnonzero(laplacian[i]))
            for i in range(size)
        },
    )
    run = fe.simulate(model, operator, times=times, rtol=1e-8)
    assert tolerances_used(run.y, exact, 1e-8, 1e-12) < 10
    assert run.stats.steps < 300

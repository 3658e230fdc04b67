"""Jumps in f and in y are met exactly, with the memory kept."""

import numpy as np
import pytest
from closed_forms import OPERATORS, coefficients, relaxation, step_response, tolerances_used

import fracepi as fe

pytestmark = pytest.mark.filterwarnings("ignore:the initial jump")

TIMES = np.arange(1, 41) / 4


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("order", [0.1, 0.5, 0.9, 1])
@pytest.mark.parametrize("kind", OPERATORS)
def test_a_forcing_that_switches_on_and_off(kind, order, declared):
    exact = relaxation(kind, order, 0.7, TIMES)
    exact += step_response(kind, order, 0.7, TIMES, 3) - step_response(kind, order, 0.7, TIMES, 6.1)
    for rtol in (1e-4, 1e-7, 1e-10):
        found = fe.solve(
            lambda t, y: -0.7 * y + (3 <= t < 6.1),
            1,
            TIMES,
            OPERATORS[kind](order),
            rtol=rtol,
            breaks=[3, 6.1] if declared else (),
        )
        assert tolerances_used(found.y[:, 0], exact, rtol, 0) < 10


def test_a_declared_pulse_is_not_stepped_over():
    found = fe.solve(lambda t, y: 1e4 * (5 < t <= 5.0001), 0, [1000], breaks=[5.0001, 5, 2000])
    assert found.y[0, 0] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("seed", [1e-2, 1e-9])
@pytest.mark.parametrize("beta", [0.5, 2.2, 30])
def test_the_jump_follows_the_root_that_grows_from_y0(beta, seed):
    """For logistic growth the jump's equation is a quadratic with one positive root."""
    a = coefficients("ab", 0.5)[0]
    roots = np.roots([a * beta, 1 - a * beta, -seed])
    found = fe.solve(lambda t, y: beta * y * (1 - y), seed, [0, 1], fe.AtanganaBaleanu(0.5))
    assert found.stats.after_jump[0] == pytest.approx(roots.max(), rel=1e-9)


def test_two_seeds_that_both_pass_the_pole_stay_positive():
    operator = fe.CaputoFabrizio(0.5, start="jump")
    found = fe.solve(lambda t, y: 6 * y * (1 - y), [1e-8, 1e-7], [1], operator)
    assert found.stats.after_jump == pytest.approx([2 / 3, 2 / 3], rel=1e-6)


@pytest.mark.filterwarnings("ignore:a growth rate")
def test_a_state_that_is_exactly_zero_stays_so():
    found = fe.solve(lambda t, y: [-y[0], 10 * y[1]], [1, 0], [5], fe.AtanganaBaleanu(0.5))
    assert found.y[0] == pytest.approx([relaxation("ab", 0.5, 1, 5.0), 0])


@pytest.mark.filterwarnings("error:the initial jump")
def test_only_a_large_jump_is_warned_about():
    fe.solve(lambda t, y: -0.1 * y, 1, [1], fe.AtanganaBaleanu(0.9))
    with pytest.warns(fe.FracepiWarning, match=r"jump is large: y\[0\] goes at once from 1 to 0.5"):
        fe.solve(lambda t, y: -2 * y, 1, [1], fe.CaputoFabrizio(0.5, start="jump"))


def test_growth_that_the_operator_turns_into_decay_is_warned_about():
    with pytest.warns(fe.FracepiWarning, match="artefact"):
        found = fe.solve(lambda t, y: 3 * y, 1, [1], fe.CaputoFabrizio(0.5))
    assert found.y[0, 0] == pytest.approx(np.exp(-3), rel=1e-5)


def test_a_stiff_state_that_starts_at_zero_with_a_large_rate():
    """D y = c - k y has y = (c/k) (1 - relaxation)."""
    operator = fe.AtanganaBaleanu(0.75, start="continuous")
    found = fe.solve(lambda t, y: 1e6 - 700 * y, 0, TIMES, operator, rtol=1e-10)
    exact = 1e6 / 700 * (1 - relaxation("ab", 0.75, 700, TIMES, "continuous"))
    assert tolerances_used(found.y[:, 0], exact, 1e-10, 0) < 10

"""A run that cannot go on says when, where and what to do. It neither hangs nor gives numbers."""

import math
import pickle

import numpy as np
import pytest

import fracepi as fe

pytestmark = pytest.mark.filterwarnings("ignore:the initial jump")


def failure(f, y0, end, operator=None, **options):
    with pytest.raises(fe.NumericalError) as caught:
        fe.solve(f, y0, [end], operator, **options)
    return caught.value


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_a_blow_up_is_found_at_its_time(rtol):
    error = failure(lambda t, y: [-y[0], y[1] ** 2], [5, 1], 3, rtol=rtol)
    assert error.time == pytest.approx(1, abs=10 * rtol)
    assert error.state == "y[1]"
    assert "grows without bound" in str(error)


@pytest.mark.parametrize("order", [0.1, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_a_fractional_blow_up_is_not_stepped_over(order, rtol):
    error = failure(lambda t, y: y**2, 1, 100, fe.Caputo(order), rtol=rtol)
    assert 0 < error.time < 1
    assert "grows without bound" in str(error)


def test_overflow():
    assert "grows without bound" in str(failure(lambda t, y: y, 1, 1000))


def test_not_a_number():
    error = failure(lambda t, y: [0, np.sqrt(2 - t)], [1, 1], 5, fe.Caputo(0.8))
    assert error.time == pytest.approx(2, abs=1e-6)
    assert "y[1] is not a finite number" in str(error)


@pytest.mark.parametrize("operator", [fe.Classical(), fe.Caputo(0.5), fe.AtanganaBaleanu(0.5)])
def test_not_a_number_from_the_start(operator):
    error = failure(lambda t, y: [0, np.nan], [1, 1], 5, operator)
    assert (error.time, error.state) == (0, "y[1]")
    assert "not a finite number" in str(error)


def test_a_jump_with_no_root_on_its_branch():
    error = failure(lambda t, y: 3 * y, 1, 1, fe.AtanganaBaleanu(0.5, normalisation=1))
    assert error.time == 0
    assert "solution is lost" in str(error)
    assert "1/a = 2" in str(error)


def test_a_fold_is_not_passed_by_changing_branch():
    """(1 - a f') y' = b f, so y reaches the fold, where f' = 1/a, at a time found by quad."""
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def f(t, y):
        return 0.1 + 4 * y**2 - y**3

    def room(y):
        return 1 - 0.5 * (8 * y - 3 * y**2)

    lost_at = quad(lambda y: room(y) / (0.5 * f(0, y)), 0, brentq(room, 0, 1))[0]
    for rtol in (1e-3, 1e-8):
        error = failure(f, 0, 50, fe.CaputoFabrizio(0.5), rtol=rtol)
        assert error.time == pytest.approx(lost_at, rel=10 * rtol)
        assert "solution is lost" in str(error)


@pytest.mark.parametrize("order", [0.1, 0.5, 0.9])
def test_a_fold_under_atangana_baleanu(order):
    error = failure(lambda t, y: 0.2 * y**2 - 0.001 * y**3, 1, 1e7, fe.AtanganaBaleanu(order))
    assert "solution is lost" in str(error)


@pytest.mark.parametrize("operator", [fe.Classical(), fe.Caputo(0.7), fe.CaputoFabrizio(0.7)])
def test_a_rate_that_chatters_on_a_threshold(operator):
    error = failure(lambda t, y: -np.sign(y - 0.5), 1, 10, operator, rtol=1e-8)
    assert "smooth the switch" in str(error)


@pytest.mark.parametrize("raised", [ZeroDivisionError("mine"), KeyboardInterrupt()])
def test_an_exception_in_f_reaches_the_user(raised):
    def f(t, y):
        if t > 2:
            raise raised
        return -y

    with pytest.raises(type(raised)) as caught:
        fe.solve(f, 1, [5], fe.Caputo(0.5))
    assert caught.value is raised


def test_f_is_never_called_outside_the_run():
    seen = []
    fe.solve(lambda t, y: seen.append(t) or -y, 1, [3.3], fe.AtanganaBaleanu(0.8))
    assert min(seen) == 0
    assert max(seen) <= 3.3


def test_errors_pickle_whole():
    error = pickle.loads(pickle.dumps(failure(lambda t, y: y**2, 1, 3)))
    assert (error.time, error.state) == (pytest.approx(1, abs=1e-5), "y[0]")


@pytest.mark.parametrize("power", [math.pow, lambda y, n: float(y) ** n])
def test_a_trial_point_outside_the_domain_of_f_does_not_end_the_run(power):
    found = fe.solve(lambda t, y: -5 * power(y[0], 1.1), 1, [100], atol=1e-30)
    assert found.y[0, 0] == pytest.approx(51.0**-10, rel=1e-5, abs=0)


def test_a_domain_error_on_the_solution_itself_reaches_the_user():
    with pytest.raises(ValueError, match=r"math domain error|expected a") as caught:
        fe.solve(lambda t, y: math.sqrt(2 - t), 1, [5])
    assert not isinstance(caught.value, fe.FracepiError)


def test_a_start_too_singular_to_resolve():
    error = failure(lambda t, y: 1, 0, 10, fe.Classical(fractal=0.01))
    assert "Raise the order or the fractal dimension" in str(error)

"""Changes of parameters and switches in time are met exactly, with the memory kept."""

import numpy as np
import pytest
from closed_forms import OPERATORS, relaxation, step_response, tolerances_used

import fracepi as fe

pytestmark = pytest.mark.filterwarnings("ignore:the initial jump")


def forced(forcing, decay=0.7, **fields):
    return fe.Model(
        parameters={"k": decay, "u": 0, "c": 3},
        compartments={"X": 1},
        equations={"X": f"-k*X + {forcing}"},
        **fields,
    )


@pytest.mark.parametrize("order", [0.1, 0.6, 1])
@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize(
    "model",
    [
        forced("u").with_changes([{"at": 6.1, "u": 0}, {"at": 3, "u": 1}]),
        forced("step(t - c) - step(10*t - 61)"),
        forced("step(since) * step(6.1 - t)", definitions={"since": "(t - c)/7"}),
        forced("step((t - 3)*(6.1 - t))"),
    ],
    ids=["changes", "steps", "through a definition", "curved"],
)
def test_a_pulse(model, kind, order):
    for rtol in (1e-4, 1e-10):
        run = fe.simulate(model, OPERATORS[kind](order), until=10, every=0.25, rtol=rtol)
        t = run.t[1:]
        exact = relaxation(kind, order, 0.7, t) + step_response(kind, order, 0.7, t, 3)
        exact -= step_response(kind, order, 0.7, t, 6.1)
        assert tolerances_used(run["X"][1:], exact, rtol, 0) < 10


def test_a_change_at_the_last_time_applies_there():
    model = forced("step(t - c)")
    operator = fe.AtanganaBaleanu(0.5)
    ending, passing = (fe.simulate(model, operator, until=end)["X"][3] for end in (3, 5))
    assert ending == pytest.approx(passing, rel=1e-6)


@pytest.mark.parametrize(
    ("forcing", "area"),
    [
        ("step(t - 500) * step(500.001 - t)", 0.001),
        ("max(0, 0.01 - abs(t - 500))", 1e-4),
        ("step(sin(2*pi*t/10) - cos(2*pi/100))", 20),
        ("exp(-(t - 500)^2)", np.sqrt(np.pi)),
        ("min(t, 1, 2 - t/1000)", 999.5),
    ],
)
def test_short_pulses_are_not_stepped_over(forcing, area):
    run = fe.simulate(forced(forcing, decay=0), times=[1000], rtol=1e-10)
    assert run["X"][0] - 1 == pytest.approx(area, rel=1e-6)


def test_a_threshold_on_the_state_that_is_crossed():
    run = fe.simulate(forced("1 + step(X - 2)", decay=0), times=[0.5, 3], rtol=1e-8)
    assert run["X"] == pytest.approx([1.5, 6], rel=1e-7)


def test_levels_flows_and_parameters_follow_the_changes():
    model = forced("u", observables={"input": "2*u"}, definitions={"half": "X/2 + t"})
    run = fe.simulate(model.with_changes([{"at": 2, "u": 5}]), until=3)
    assert run["input"].tolist() == [0, 0, 10, 10]
    assert run["u"].tolist() == [0, 0, 5, 5]
    assert run["half"] == pytest.approx(run["X"] / 2 + run.t)

"""The tail ahead of a front is cut short only where it cannot matter, and never stops a run."""

import tomllib
from itertools import product

import numpy as np
import pytest
from closed_forms import tolerances_used
from scipy.linalg import expm

import fracepi as fe

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.FracepiWarning")
CELLS, EXCHANGE, END = 400, 10.0, 60
WAYS = (("right", "+"), ("left", "-"))


def line(growth, cells=CELLS, exchange=EXCHANGE, until=END, start="step(1.5 - x)"):
    """It starts in the first cell, and grows at a rate that may read x, t and `late`."""
    moves = "".join(
        f'"{way}[x]" = {{ from = "U[x]", to = "U[x {sign} 1]", rate = "{exchange}*U[x]" }}\n'
        for way, sign in WAYS
    )
    text = f"""
        [strata]
        x = {cells}
        [parameters]
        late = 0
        [compartments]
        "U[x]" = "{start}"
        [run]
        until = {until}
        [flows]
        "growth[x]" = {{ to = "U[x]", rate = "({growth})*U[x]" }}
        {moves}"""
    return fe.Model(**tomllib.loads(text))


def rates_of(growth, cells=CELLS, exchange=EXCHANGE):
    links = exchange * (np.eye(cells, k=1) + np.eye(cells, k=-1))
    return links + np.diag(growth - links.sum(axis=0))


def exact(*periods):
    """By powers of matrices with no negative entry, which keep the digits of the smallest."""
    state, shift = np.eye(CELLS)[0], 2 * EXCHANGE
    for days, growth in periods:
        step = days / 2**12
        positive = step * rates_of(shift + growth)
        series = np.eye(CELLS)
        for power in range(14, 0, -1):
            series = np.eye(CELLS) + positive @ series / power
        state = np.linalg.matrix_power(series * np.exp(-shift * step), 2**12) @ state
    return state


FAR = np.arange(1, CELLS + 1) > 350


def test_a_far_place_that_grows_faster_is_seeded_by_the_tail():
    run = fe.simulate(line("0.1 + 4*step(x - 350.5)"))
    wanted = exact((END, 0.1 + 4 * FAR))
    assert exact((END, 0.1))[FAR].max() < 1e-20
    assert wanted[FAR].max() > 1
    assert tolerances_used(run.y[-1], wanted, 1e-6, 1e-10) < 10


@pytest.fixture(scope="module")
def after_late_growth():
    wanted = exact((50, 0.0), (10, 8.0 * FAR))
    assert exact((50, 0.0))[FAR].max() < 1e-25
    assert wanted[FAR].max() > 1
    return wanted


@pytest.mark.parametrize("way", ["change", "time", "pieces", "event"])
def test_growth_that_comes_late_finds_the_whole_tail(way, after_late_growth):
    model = line(f"{'8*step(t - 50)' if way in ('time', 'pieces') else 'late'}*step(x - 350.5)")
    options = {}
    if way == "change":
        model = model.with_changes([{"at": 50, "late": 8}])
    elif way == "pieces":
        options["operator"] = fe.Piecewise((fe.Classical(), 50), fe.Classical())
    elif way == "event":
        model = fe.Model(
            **tomllib.loads(model.text), events={"rise": {"at": 50, "set": {"late": 8}}}
        )
    run = fe.simulate(model, **options)
    assert tolerances_used(run.y[-1], after_late_growth, 1e-6, 1e-10) < 10


@pytest.mark.parametrize("order", [1, 0.9])
def test_a_longer_line_needs_few_more_steps(order):
    short, long = (
        fe.simulate(line("0.1", cells, 100, 100), fe.Caputo(order)) for cells in (300, 3000)
    )
    assert long.stats.steps < 2 * short.stats.steps
    assert tolerances_used(long.y[:5, :100], short.y[:5, :100], 1e-6, 1e-10) < 2


@pytest.mark.parametrize("exchange", [0.1, 3, 30])
@pytest.mark.parametrize("order", [0.6, 0.92])
def test_the_initial_jump_reaches_the_whole_tail(order, exchange):
    """Under Caputo-Fabrizio, (I - aA) y' = bAy from y(0+) = (I - aA)^-1 y0."""
    operator = fe.CaputoFabrizio(order, start="jump")
    run = fe.simulate(line("0.1", 200, exchange), operator, times=[1e-9, 5])
    rates = rates_of(0.1, 200, exchange)
    at_once = np.linalg.inv(np.eye(200) - (1 - order) * rates)
    followed = at_once[:, 0] > 1e-200
    assert at_once[followed, 0].min() < 1e-20
    np.testing.assert_allclose(run.y[0, followed], at_once[followed, 0], rtol=1e-5)
    wanted = expm(5 * order * at_once @ rates) @ at_once[:, 0]
    assert tolerances_used(run.y[1], wanted, 1e-6, 1e-10) < 2


@pytest.mark.parametrize(
    ("start", "exchange", "options"),
    [
        ("step(1.5 - x)", 1, {}),
        ("step(1.5 - x)", 1000, {"atol": 1e-20}),
        ("exp(-x^2/20)", 300, {}),
        ("exp(-x^2/20)", 300, {"atol": 1e-100}),
    ],
)
@pytest.mark.parametrize("order", [0.9, 0.99])
def test_errors_that_act_at_once_along_the_tail_do_not_stop_the_run(
    order, start, exchange, options
):
    run = fe.simulate(line("0.1", 100, exchange, 100, start), fe.CaputoFabrizio(order), **options)
    rates = rates_of(0.1, 100, exchange)
    slower = order * np.linalg.solve(np.eye(100) - (1 - order) * rates, rates)
    wanted = expm(100 * slower) @ run.y[0]
    assert tolerances_used(run.y[-1], wanted, options.get("rtol", 1e-6), 1e-10) < 10


def test_the_tail_of_a_bell_curve_does_not_set_the_default_atol():
    model = line("0.1", 100, 300, start="0.01*exp(-x^2/20)")
    by_default = fe.simulate(model, fe.Caputo(0.9))
    given = fe.simulate(model, fe.Caputo(0.9), atol=1e-10 * by_default.y[0].max())
    np.testing.assert_allclose(by_default.y, given.y, rtol=1e-12, atol=1e-20)
    assert by_default.stats.steps == given.stats.steps


@pytest.mark.parametrize(
    ("cells", "exchange", "operator", "options"),
    [
        (100, 0.04, fe.CaputoFabrizio(0.9), {"rtol": 1e-9, "every": 0.1}),
        (100, 0.1, fe.AtanganaBaleanu(0.99, start="continuous"), {"rtol": 1e-4, "every": 0.1}),
        (5, 50, fe.AtanganaBaleanu(0.9, start="continuous"), {"rtol": 1e-9, "every": 10}),
    ],
)
def test_an_outbreak_from_one_cell_survives_the_continuous_start(
    cells, exchange, operator, options
):
    flows = {
        "infection[x]": {"from": "S[x]", "to": "I[x]", "rate": "0.5*I[x]*S[x]"},
        "recovery[x]": {"from": "I[x]", "to": "R[x]", "rate": "0.2*I[x]"},
    }
    for name, (way, sign) in product("SIR", WAYS):
        ends = {"from": f"{name}[x]", "to": f"{name}[x {sign} 1]"}
        flows[f"{name}_{way}[x]"] = ends | {"rate": f"{exchange}*{name}[x]"}
    people = {"S[x]": "1 - I[x]", "I[x]": "0.01*step(1.5 - x)", "R[x]": 0}
    model = fe.Model(strata={"x": cells}, parameters={}, compartments=people, flows=flows)
    run = fe.simulate(model, operator, until=100, check=True, **options)
    assert run.error_estimate < 1
    np.testing.assert_allclose(run["S"] + run["I"] + run["R"], cells, rtol=1e-9)


def test_a_sweep_goes_on_after_a_run_that_is_repeated(after_late_growth):
    model = line("late*step(t - 50)*step(x - 350.5)")
    found = fe.sweep(model, {"late": [8, 0, 8]}, workers=1).summary()
    wanted = np.array([after_late_growth.sum(), 1, after_late_growth.sum()])
    np.testing.assert_allclose(found["final:U"], wanted, rtol=1e-5)
    np.testing.assert_allclose(found["peak:U"], wanted, rtol=1e-5)

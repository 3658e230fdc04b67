"""Models large enough that Newton's matrix is sparse, partial, or not there at first."""

import tomllib
import tracemalloc

import numpy as np
import pytest
from closed_forms import OPERATORS, relaxation, tolerances_used
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fracepi as fe
from fracepi.simulation.compiled import code_of
from fracepi.solvers.adaptive import matrices, sparsity

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.FracepiWarning")
TIMES = np.array([0.5, 2.0, 10.0])


def model_of(text):
    return fe.Model(**{"parameters": {}} | tomllib.loads(text))


def moves(name, rate):
    ends = (("right", "x + 1"), ("left", "x - 1"))
    return "".join(
        f'"{name}_{way}[x]" = {{ from = "{name}[x]", to = "{name}[{to}]", '
        f'rate = "{rate}*{name}[x]" }}\n'
        for way, to in ends
    )


def line(cells, rate):
    links = np.eye(cells, k=1) + np.eye(cells, k=-1)
    return rate * (links - np.diag(links.sum(axis=0)))


def heat(cells, rate, entry='"2 + cos(x^2)"'):
    text = f'[strata]\nx = {cells}\n[compartments]\n"U[x]" = {entry}\n[flows]\n'
    return model_of(text + moves("U", rate))


def by_modes(matrix, initial, kind="caputo", order=1.0, **options):
    rates, modes = np.linalg.eigh(-matrix)
    decays = [relaxation(kind, order, max(float(k), 0.0), TIMES, **options) for k in rates]
    return (modes @ (np.array(decays) * (modes.T @ initial)[:, None])).T


def assert_close(run, exact, most_steps):
    assert tolerances_used(run.y, exact, 1e-6, 1e-10) < 2
    assert run.stats.steps + run.stats.rejected < most_steps


@pytest.mark.parametrize(
    ("kind", "order", "start"),
    [("caputo", 1, None), ("caputo", 0.6, None), ("ab", 0.8, "jump"), ("cf", 0.7, "jump")],
)
def test_diffusion_follows_its_eigenmodes(kind, order, start):
    operator = OPERATORS[kind](order, **({"start": start} if start else {}))
    run = fe.simulate(heat(150, 500), operator, times=TIMES)
    initial = 2 + np.cos(np.arange(1, 151) ** 2)
    assert_close(run, by_modes(line(150, 500), initial, kind, order, start=start), 150)


def test_a_wave_above_order_one_follows_its_eigenmodes():
    model = heat(30, 2000, '{ value = "2 + cos(x^2)", signed = true }')
    run = fe.simulate(model, fe.Caputo(1.1), times=TIMES)
    assert_close(run, by_modes(line(30, 2000), 2 + np.cos(np.arange(1, 31) ** 2), order=1.1), 300)


def sir(cells, rate, force="I[x]", extra=""):
    return model_of(
        f"""[strata]
x = {cells}
[compartments]
"S[x]" = 1
"I[x]" = "0.01*step(3 - x)"
"R[x]" = 0
W = 0
[flows]
"infection[x]" = {{ from = "S[x]", to = "I[x]", rate = "0.5*S[x]*{force}" }}
"recovery[x]" = {{ from = "I[x]", to = "R[x]", rate = "0.2*I[x]" }}
{moves("S", rate)}{moves("I", rate)}{extra}"""
    )


RESERVOIR = '"shed[x]" = { to = "W", rate = "I[x]" }\ndecay = { from = "W", rate = "900*W" }\n'


@pytest.mark.parametrize(
    ("force", "in_numpy"),
    [
        ("I[x]", lambda y, i: i),
        ("I[x]*90/sum(S[j] + I[j] for j in x)", lambda y, i: i * 90 / y[:180].sum()),
        ("(I[x] + W)", lambda y, i: i + y[-1]),
    ],
)
def test_a_front_agrees_with_scipy(force, in_numpy):
    spread = line(90, 200)

    def f(t, y):
        s, i = y[:90], y[90:180]
        new = 0.5 * s * in_numpy(y, i)
        return np.r_[spread @ s - new, spread @ i + new - 0.2 * i, 0.2 * i, i.sum() - 900 * y[-1]]

    run = fe.simulate(sir(90, 200, force, RESERVOIR), until=12, every=3, atol=1e-10)
    exact = solve_ivp(f, (0, 12), run.y[0], "DOP853", run.t, rtol=1e-11, atol=1e-16).y.T
    assert_close(run, exact, 200)


def test_a_total_and_a_reservoir_need_no_square_of_memory():
    model = sir(1000, 1e5, "(I[x] + W)*1000/sum(S[j] + I[j] for j in x)", RESERVOIR)
    fe.simulate(model, times=[0])
    run = fe.simulate(model, times=[20])
    plan = matrices.plan_for(code_of(model).system, run._problem, is_partial=True)
    assert plan.factor_entries < 10 * 3001
    tracemalloc.start()
    fe.simulate(model, times=[20])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 3001  # Dense factors would take 192,000 bytes a state.


MOBILITY = """[strata]
x = 60
[parameters]
"M[x, x]" = 0
[compartments]
"U[x]" = "2 + cos(x^2)"
[equations]
"U[x]" = "sum(M[x, j]*U[j] for j in x) - U[x]*sum(M[j, x] for j in x) - 0.1*U[x]"
"""


@pytest.mark.parametrize("kind", ["caputo", "ab"])
def test_a_stiff_sum_is_solved_whichever_of_its_entries_are_zero(kind):
    """The partial matrix sees only the loss from each cell, and so takes every mode for stiff."""
    model, random = model_of(MOBILITY), np.random.default_rng(1)
    for share in (0.02, 0.05, 1):
        links = np.triu(random.uniform(size=(60, 60)) < share, 1) * 1e4
        links += links.T
        run = fe.simulate(model, OPERATORS[kind](0.9), times=TIMES, values={"M": links})
        matrix = links - np.diag(links.sum(axis=0) + 0.1)
        assert_close(run, by_modes(matrix, 2 + np.cos(np.arange(1, 61) ** 2), kind, 0.9), 250)


def linear_model(matrix, order):
    """Each state is declared, and has its equation, in this order."""
    terms = [[f"({row[j]})*y{j}" for j in np.flatnonzero(row)] for row in matrix]
    return fe.Model(
        parameters={},
        compartments={f"y{i}": {"value": 2 + np.cos(i), "signed": True} for i in order},
        equations={f"y{i}": " + ".join(terms[i]) or "0" for i in order},
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_sparse_systems_agree_with_the_matrix_exponential(seed):
    random = np.random.default_rng(seed)
    rates = 10 ** random.uniform(-1, 5, (40, 40)) * (random.uniform(size=(40, 40)) < 0.06)
    turns = np.triu(random.uniform(size=(40, 40)) < 0.02, 1) * 3.0  # not diagonally dominant
    matrix = rates - np.diag(rates.sum(axis=0) + 0.3) + turns - turns.T
    run = fe.simulate(linear_model(matrix, range(40)), times=TIMES)
    exact = np.array([expm(matrix * t) @ (2 + np.cos(np.arange(40))) for t in TIMES])
    assert_close(run, exact, 250)


def test_the_order_of_declaration_does_not_change_the_work():
    grid = np.kron(line(9, 300), np.eye(9)) + np.kron(np.eye(9), line(9, 300))
    work = []
    for order in (range(81), np.random.default_rng(0).permutation(81)):
        model = linear_model(grid, order)
        run = fe.simulate(model, times=TIMES)
        plan = matrices.plan_for(code_of(model).system, run._problem, is_partial=True)
        work.append((run.stats.steps, plan.factor_entries, plan.work))
    assert work[1] == pytest.approx(work[0], rel=0.15)
    assert work[0][1] < 81 * 19  # the band's


@pytest.mark.parametrize("seed", range(20))
def test_the_layout_holds_the_factors_and_the_colours_share_no_row(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 60)
    present = random.uniform(size=(size, size)) < random.uniform(0, 0.15)
    rows = [set(np.flatnonzero(row).tolist()) for row in present]
    groups = sparsity.colour(sparsity.transposed(rows), ())
    assert sorted(j for group in groups for j in group) == [*np.flatnonzero(present.any(axis=0))]
    assert all(present[:, group].sum(axis=1).max() == 1 for group in groups)

    elimination = sparsity.eliminate(rows)
    at = sparsity.factor_layout(elimination)
    room = np.zeros((size, size), bool)
    for j, rank in enumerate(at["ranks"]):
        for starts in (at["uppers"], at["lowers"]):
            room[at["factor_rows"][starts[rank] : starts[rank + 1]], j] = True
    assert room.sum() == elimination.entries
    order = np.ix_(at["order"], at["order"])
    factors = (size * np.eye(size) + present * random.uniform(size=(size, size)))[order]
    for k in range(size):
        factors[k + 1 :, k + 1 :] -= np.outer(factors[k + 1 :, k], factors[k, k + 1 :])
    assert not factors[~room[order]].any()


def test_stiff_stays_with_other_exits_match_a_chain_of_compartments():
    text = """[strata]
x = 12
[compartments]
"S[x]" = "2 + cos(x)"
"A[x]" = 0
"R[x]" = 0
{}[flows]
"enter[x]" = {{ from = "S[x]", to = "A[x]", rate = "0.3*S[x]" }}
"die[x]" = {{ from = "A[x]", rate = "300*S[x]*A[x]" }}
{}"""
    after = '{ kind = "gamma", mean = 2, shape = 2 }'
    stay = f'"leave[x]" = {{ from = "A[x]", to = "R[x]", after = {after} }}\n'
    chain = """"on[x]" = { from = "A[x]", to = "B[x]", rate = "A[x]" }
"leave[x]" = { from = "B[x]", to = "R[x]", rate = "B[x]" }
"later[x]" = { from = "B[x]", rate = "300*S[x]*B[x]" }
"""
    run = fe.simulate(model_of(text.format("", stay + moves("S", 1e4))), times=TIMES)
    chained = model_of(text.format('"B[x]" = 0\n', chain + moves("S", 1e4)))
    exact = fe.simulate(chained, times=TIMES, rtol=1e-10)
    assert tolerances_used(run["R[3]"], exact["R[3]"], 1e-6, 1e-10) < 10
    assert run.stats.steps < 2000


def test_each_run_of_a_sweep_gets_its_matrix_as_if_alone():
    text = (
        '[strata]\nx = 40\n[parameters]\nD = 1\n[compartments]\n"U[x]" = "2 + cos(x^2)"\n[flows]\n'
    )
    model, rates = model_of(text + moves("U", "D")), [1e3, 0.01, 1e4]
    swept = fe.sweep(model, {"D": rates}, times=TIMES)
    for k, rate in enumerate(rates):
        assert np.array_equal(swept[k].y, fe.simulate(model, times=TIMES, values={"D": rate}).y)


def test_factors_over_the_limit_are_refused_only_if_they_are_needed(monkeypatch):
    monkeypatch.setattr(matrices, "MOST_FACTOR_ENTRIES", 100)
    with pytest.raises(fe.NumericalError, match=r"stiff .* over the limit of 100"):
        fe.simulate(heat(50, 1e6), times=TIMES)
    run = fe.simulate(heat(50, 10), times=TIMES)
    assert_close(run, by_modes(line(50, 10), 2 + np.cos(np.arange(1, 51) ** 2)), 500)


def test_too_many_states_for_a_dense_jacobian_are_refused():
    with pytest.raises(fe.InputError, match="limit of 5,000 for noise or a fixed step"):
        fe.simulate(heat(5001, 0.1), times=[1], method="pece", step=0.1)
    with pytest.raises(fe.InputError, match="limit of 5,000"):
        fe.solve(lambda t, y: -y, np.ones(5001), [1])


def test_a_seed_far_below_atol_is_followed_without_a_matrix():
    rate = "I[x]/2 + 1e-20*step(t - 10)*step(11 - t)"
    model = fe.Model(
        strata={"x": 20}, parameters={}, compartments={"I[x]": 0}, equations={"I[x]": rate}
    )
    run = fe.simulate(model, times=[50, 100])
    exact = 2e-20 * np.expm1(0.5) * np.exp((run.t - 11) / 2)
    assert run["I[1]"] == pytest.approx(exact, rel=1e-5, abs=0)

import math

import numpy as np
import pytest
from textbook import FLOWS, VALUES, analysed, build, codes, deaths, from_flows, textbook

import fracepi as fe

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.errors.FracepiWarning")

# Kribs-Zaleta and Velasco-Hernandez (2000): SIS with a leaky vaccine.
BACKWARD = (
    "I",
    "S=990 V=0 I=10",
    "S > V : nu*S; V > S : omega*V; S > I : beta*S*I/N0; V > I : eps*beta*V*I/N0; I > S : gamma*I",
)
BACKWARD_VALUES = {"beta": 4.0, "gamma": 1.0, "nu": 0.5, "omega": 0.01, "eps": 0.2}


def backward_quadratic(beta):
    """Its roots are the endemic shares I/N, from S + eps V = gamma/beta and V' = 0."""
    _, gamma, nu, omega, eps = BACKWARD_VALUES.values()
    i = np.polynomial.Polynomial([0, 1])
    return beta * (1 - i) * (omega + eps * beta * i + eps * nu) - gamma * (
        omega + eps * beta * i + nu
    )


def oscillator(**operator):
    """SIRS with incidence k S I^2, whose upper endemic state is an unstable focus at order 1."""
    flows = "S > I : k*S*I^2; I > R : gamma*I; R > S : omega*R"
    values = {"k": 36.0, "gamma": 1.0, "omega": 0.2}
    return from_flows("I", "S=0.3 I=0.1 R=0.6", flows, parameters=values, **operator)


def drift(analysis, equilibrium, until):
    """How much a small displacement that keeps the total has grown by the end of a run."""
    first, second = list(equilibrium.state)[:2]
    state, nudge = dict(equilibrium.state), 1e-5 * equilibrium.state[first]
    start = state | {first: state[first] - nudge, second: state[second] + nudge}
    run = fe.simulate(analysis.model, values=start, until=until, rtol=1e-10)
    return (
        max(np.abs(run[name][-len(run.t) // 5 :] - value).max() for name, value in state.items())
        / nudge
    )


@pytest.mark.parametrize("form", ["flows", "equations"])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e7])
def test_seir_with_births_at_any_scale(form, scale):
    values = {"Lambda": 10 * scale, "k": 0.002 / scale}
    free, endemic = fe.analyse(textbook("seir-births", form), values=values).equilibria
    susceptible = 0.26 * 0.21 / (0.25 * 0.002)
    exposed = (10 - 0.01 * susceptible) / 0.26
    expected = np.array([susceptible, exposed, exposed * 0.25 / 0.21, exposed * 0.25 / 0.21 * 20])
    assert free.state == pytest.approx({"S": 1000 * scale, "E": 0, "I": 0, "R": 0}, rel=1e-12)
    assert list(endemic.state.values()) == pytest.approx(scale * expected, rel=1e-10)
    assert (free.stable, endemic.stable) == (False, True)


def test_an_endemic_state_just_above_the_threshold_and_none_at_it():
    model = textbook("saturating").with_values({"a": 0})
    _, endemic = fe.analyse(model, values={"k": 0.00021 * (1 + 1e-6)}).equilibria
    assert endemic.state["I"] == pytest.approx(10 / 0.21 * 1e-6, rel=1e-4)
    (free,) = fe.analyse(model, values={"k": 0.00021}).equilibria
    assert free.stable is None


def test_ross_macdonald():
    _, endemic = fe.analyse(textbook("ross-macdonald", "equations")).equilibria
    hosts, vectors, r, g = 0.3, 0.175, 0.08, 0.2
    excess = hosts * vectors - r * g
    assert endemic.state == pytest.approx(
        {"x": excess / (vectors * (hosts + r)), "y": excess / (hosts * (vectors + g))}
    )


def test_a_closed_population_keeps_its_total():
    free, endemic = fe.analyse(textbook("sirs")).equilibria
    infected = (1000 - 1000 / 3) * 0.02 / 0.22
    assert free.state == {"S": 1000, "I": 0, "R": 0}
    assert endemic.state == pytest.approx({"S": 1000 / 3, "I": infected, "R": 10 * infected})
    assert endemic.stable is True
    assert len(endemic.eigenvalues) == 2
    assert "zero eigenvalue" in endemic.notes[0]
    (below,) = fe.analyse("sir", values={"beta": 0.1}).equilibria
    assert below.stable is True


def test_vaccination_of_a_closed_population_ends_in_the_tally():
    flows = "S > V : nu*S; S > I : beta*S*I/N0; I > R : gamma*I"
    analysis = fe.analyse(from_flows("I", "S=999 V=0 I=1 R=0", flows))
    assert analysis.equilibria[0].state == pytest.approx({"S": 0, "V": 1000, "I": 0, "R": 0})
    assert analysis.r0 == 0
    assert "susceptibles-vanish" in codes(analysis)


def test_a_tally_that_never_settles_is_given_by_its_rate():
    free, endemic = analysed("omicron-hospital").equilibria
    state = endemic.state
    assert free.state["S"] == pytest.approx(2559 * 64.38 * 365)
    assert "D" not in state
    assert endemic.growing == pytest.approx(
        {"D": 0.015 * state["I"] + 0.01 * state["O"] + 0.04 * state["H"]}
    )
    assert state["S"] / sum(state.values()) == pytest.approx(1 / 1.400417)


def test_competitive_exclusion():
    free, delta, omicron = analysed("two-strain").equilibria
    assert [e.stable for e in (free, delta, omicron)] == [False, False, True]
    assert (delta.strains, omicron.strains) == (("ID",), ("IO",))
    assert delta.state["S"] == pytest.approx(4020 * 0.021 / 0.06)
    assert omicron.state["IO"] == pytest.approx((10 - 0.001 * 4020 * 0.061 / 0.18) / 0.061)
    assert omicron.state["ID"] == 0


def test_superinfection_allows_coexistence():
    analysis = fe.analyse(textbook("superinfection"), values={"beta": 0.3, "beta2": 0.9, "a": 1.5})
    assert [e.stable for e in analysis.equilibria] == [False, False, False, True]
    both = analysis.equilibria[-1]
    assert both.label == "coexistence of I; J"
    assert fe.simulate(analysis.model, times=[20_000]).y[-1] == pytest.approx(
        list(both.state.values()), rel=1e-4
    )


def test_equal_strains_give_a_continuum():
    analysis = fe.analyse("two-strain", values={"beta2": 0.06, "gamma2": 0.02})
    (both,) = (e for e in analysis.equilibria if len(e.strains) == 2)
    assert "continuum" in both.notes[0]


@pytest.mark.parametrize("form", ["flows", "equations"])
def test_a_backward_bifurcation(form):
    analysis = fe.analyse(from_flows(*BACKWARD, form, parameters=BACKWARD_VALUES))
    assert analysis.r0 < 1
    assert [e.stable for e in analysis.equilibria] == [True, False, True]
    shares = [e.state["I"] / 1000 for e in analysis.equilibria[1:]]
    assert shares == pytest.approx(sorted(backward_quadratic(4.0).roots()))
    assert "backward-bifurcation" in codes(analysis)
    assert analysis.equilibria[0].lyapunov.verdict.status == "refuted"


def test_the_diagram_finds_the_fold_and_the_threshold(tmp_path):
    from scipy.optimize import brentq

    def discriminant(beta):
        c, b, a = backward_quadratic(beta).coef
        return b * b - 4 * a * c

    analysis = fe.analyse(from_flows(*BACKWARD, parameters=BACKWARD_VALUES))
    diagram = analysis.bifurcation("beta", np.linspace(1, 6, 21))
    assert diagram.thresholds == pytest.approx(
        [brentq(discriminant, 2, 4), 4 / analysis.r0], rel=1e-4
    )
    frame = diagram.to_frame()
    assert list(frame[frame.beta == 4].stable) == [True, False, True]
    lines = diagram.plot(path=tmp_path / "diagram.png").axes[0].lines
    assert sorted(line.get_linestyle() for line in lines) == ["-", "-", "--", "--"]
    with pytest.raises(fe.InputError, match="did you mean `beta`"):
        analysis.bifurcation("betta")


def test_memory_steadies_an_oscillation_below_its_critical_order():
    classical = fe.analyse(oscillator())
    focus = classical.equilibria[-1]
    critical = focus.critical_order
    assert focus.stable is False
    assert critical == pytest.approx(2 / math.pi * abs(np.angle(focus.eigenvalues[0])), abs=1e-8)
    assert drift(classical, focus, 200) > 100
    for order, stable in ((critical + 0.02, False), (critical - 0.02, True)):
        analysis = fe.analyse(oscillator(), fe.Caputo(order))
        assert analysis.equilibria[-1].stable is stable
        assert (drift(analysis, focus, 600) < 1) == stable


@pytest.mark.parametrize("kind", [fe.CaputoFabrizio, fe.AtanganaBaleanu])
def test_critical_orders_of_bounded_kernels_by_simulation(kind):
    critical = fe.analyse(oscillator(), kind(0.9)).equilibria[-1].critical_order
    for order, stable in ((min(1, critical + 0.04), False), (critical - 0.04, True)):
        analysis = fe.analyse(oscillator(), kind(order, start="jump"))
        assert analysis.equilibria[-1].stable is stable
        assert (drift(analysis, analysis.equilibria[-1], 800) < 1) == stable


@pytest.mark.parametrize("kind", [fe.Caputo, fe.AtanganaBaleanu, fe.CaputoFabrizio])
@pytest.mark.parametrize(
    ("orders", "stable"),
    [((1, 0.98), False), ((0.98, 1), False), ((0.6, 0.55), True), ((0.7, 0.5), True)],
)
def test_mixed_orders_by_simulation(kind, orders, stable):
    equations = {"S": "omega*(1 - S - I) - k*S*I^2", "I": "k*S*I^2 - gamma*I"}
    model = build("I", "S=0.3 I=0.1", {"k": 36.0, "gamma": 1.0, "omega": 0.2}, equations=equations)
    analysis = fe.analyse(
        model, kind(orders, **({"start": "jump"} if kind is fe.CaputoFabrizio else {}))
    )
    assert analysis.equilibria[-1].stable is stable
    assert analysis.equilibria[1].stable is False
    assert (drift(analysis, analysis.equilibria[-1], 500) < 1) == stable
    assert "mixed-orders" in codes(analysis)


def test_which_compartment_has_the_lower_order_can_decide():
    equations = {"S": "omega*(1 - S - I) - k*S*I^2", "I": "k*S*I^2 - gamma*I"}
    model = build("I", "S=0.3 I=0.1", {"k": 36.0, "gamma": 1.0, "omega": 0.2}, equations=equations)
    for orders, stable in (((0.7, 0.85), False), ((0.85, 0.7), True)):
        analysis = fe.analyse(model, fe.CaputoFabrizio(orders, start="jump"))
        assert analysis.equilibria[-1].stable is stable
        assert (drift(analysis, analysis.equilibria[-1], 500) < 1) == stable


def test_mixed_orders_with_a_conserved_total():
    analysis = fe.analyse(textbook("sirs"), fe.Caputo([0.9, 0.7, 0.8]))
    assert [e.stable for e in analysis.equilibria] == [False, None]


def test_the_artefact_of_bounded_kernels_is_flagged():
    analysis = fe.analyse("sir", fe.CaputoFabrizio(0.5), values={"beta": 3})
    assert analysis.equilibria[0].stable is True
    assert "stability-artefact" in codes(analysis)


def test_rates_that_depend_on_the_order_move_the_threshold():
    critical = analysed("omicron-vaccine").equilibria[0].critical_order
    assert fe.analyse("omicron-vaccine", values={"order": critical}).r0 == pytest.approx(
        1, abs=1e-6
    )


def test_a_reproducing_population_can_be_extinct():
    analysis = fe.analyse(textbook("logistic"))
    assert [(e.kind, e.stable) for e in analysis.equilibria] == [
        ("disease-free", False),
        ("extinction", False),
        ("endemic", True),
    ]
    assert analysis.equilibria[0].state["S"] == pytest.approx(VALUES["K"])


def test_a_predator_can_be_absent():
    equations = {
        "S": "r*S*(1 - (S + I)/K) - k*S*I",
        "I": "k*S*I - gamma*I - d*I*P",
        "P": "p*d*I*P - mu*P",
    }
    found = {
        e.label: e.state
        for e in fe.analyse(build("I", "S=100 I=1 P=5", equations=equations)).equilibria
    }
    assert found["endemic without P"]["S"] == pytest.approx(0.2 / 0.002)
    assert found["endemic"]["I"] == pytest.approx(0.01 / (0.3 * 0.03))


def test_imported_cases_leave_only_an_endemic_state():
    flows = f"> S : Lambda; > I : a; S > I : k*S*I; I > R : gamma*I; {deaths('S I R')}"
    analysis = fe.analyse(from_flows("I", FLOWS["sir"][1], flows))
    (endemic,) = analysis.equilibria
    assert fe.simulate(analysis.model, times=[5000]).y[-1] == pytest.approx(
        list(endemic.state.values()), rel=1e-4
    )

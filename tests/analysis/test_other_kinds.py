"""Within-host, ecological, two-strain and two-patch models, against SciPy and formulas by hand."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from textbook import VALUES, deaths, faults, from_flows, value_of

import fracepi as fe

NUMBERS = {"burst": 40.0, "kill": 0.004, "m1": 0.02, "m2": 0.013, "k2": 0.0013, "c": 3.0}
CELLS = "> T : Lambda; T > : mu*T; T > I : k*T*V; I > : gamma*I; V > : c*V"
PATCHES = "> S : Lambda; > X : eps*Lambda; I > S : gamma*I; Y > X : gamma2*Y; " + deaths("S I X Y")


def larger_root(a, b, c, d):
    return f"(({a}) + ({d}) + sqrt((({a}) - ({d}))^2 + 4*({b})*({c})))/2"


# Name: infected, initial values, flows, R0.
KINDS = {
    "killer-cells-and-antibodies": (
        "I V",
        "T=1000 I=0 V=1 Z=5 W=5",
        f"{CELLS}; > V : burst*gamma*I; I > : kill*I*Z; V > : k2*V*W; "
        "> Z : d*I*Z; Z > : a*Z; > W : k*V*W; W > : p*W",
        "k*Lambda/mu*burst/c",
    ),
    "killer-cells-that-multiply": (
        "I V",
        "T=1000 I=0 V=1 Z=5",
        f"{CELLS}; > V : burst*gamma*I; I > : kill*I*Z; "
        "> Z : c; > Z : 2*kill*I*Z/(1 + a*I); Z > : r*Z",
        "k*Lambda/mu*burst*gamma/(c*(gamma + kill*c/r))",
    ),
    "latent-cells-and-cell-to-cell": (
        "L I V",
        "T=1000 L=0 I=0 V=1",
        "> T : Lambda; T > : mu*T; T > L : p*T*(k*V + k2*I); T > I : (1 - p)*T*(k*V + k2*I); "
        "L > I : nu*L; L > : d*L; I > : gamma*I; > V : (1 - eps)*burst*gamma*I; V > : c*V",
        "Lambda/mu*(1 - p + p*nu/(nu + d))*(k*(1 - eps)*burst/c + k2/gamma)",
    ),
    "cytokine-cure": (
        "I V",
        "T=1000 I=0 V=1 Z=5",
        f"{CELLS}; > V : c*I; I > T : kill*I*Z; > Z : a + xi*I; Z > : r*Z",
        "k*Lambda/mu/(gamma + kill*a/r)",
    ),
    "predator-of-both": (
        "I",
        "S=500 I=5 P=5",
        "> S : Lambda; S > : mu*S; S > I : k*S*I; I > : gamma*I; S > : k2*S*P; I > : kill*I*P; "
        "> P : eps*k2*S*P + eps*kill*I*P; P > : sigma*P",
        "k*sigma/(eps*k2)/(gamma + kill*(Lambda*eps*k2/sigma - mu)/k2)",
    ),
    "saturated-predator": (
        "I",
        "S=500 I=5 P=5",
        "> S : r*S*(1 - S/K); S > I : k*S*I; I > : gamma*I; I > : d*I*P/(burst + I); "
        "> P : eps*d*I*P/(burst + I); > P : a*P*(1 - P/burst)",
        "k*K/(gamma + d)",
    ),
    "sick-predators": (
        "Y",
        "X=500 P=20 Y=1",
        "> X : r*X*(1 - X/K); X > : k2*X*P; > P : eps*k2*X*P; P > : nu*P; P > Y : kill*P*Y; "
        "Y > : gamma2*Y",
        "kill*r/k2*(1 - nu/(eps*k2*K))/gamma2",
    ),
    "cross-immunity": (
        "I J X Y",
        "S=990 I=5 J=5 P=0 Q=0 X=0 Y=0 R=0",
        "> S : Lambda; S > I : k*S*(I + X); S > J : k2*S*(J + Y); I > P : gamma*I; "
        "J > Q : gamma2*J; Q > X : eps*k*Q*(I + X); P > Y : eps*k2*P*(J + Y); X > R : gamma*X; "
        f"Y > R : gamma2*Y; {deaths('S I J P Q X Y R')}",
        "Lambda/mu*max(k/(gamma + mu), k2/(gamma2 + mu))",
    ),
    "patches-with-commuting": (
        "I Y",
        "S=990 I=5 X=300 Y=0",
        f"{PATCHES}; S > I : k*S*((1 - p)*I + p*Y); X > Y : k2*X*(p*I + (1 - p)*Y)",
        "Lambda/mu*"
        + larger_root(
            "k*(1 - p)/(gamma + mu)",
            "k*p/(gamma2 + mu)",
            "eps*k2*p/(gamma + mu)",
            "eps*k2*(1 - p)/(gamma2 + mu)",
        ),
    ),
    "patches-with-migration": (
        "I Y",
        "S=990 I=5 X=300 Y=0",
        f"{PATCHES}; S > I : beta*S*I/(S + I); X > Y : beta2*X*Y/(X + Y); "
        "S > X : m1*S; X > S : m2*X; I > Y : p*m1*I; Y > I : p*m2*Y",
        larger_root(
            "beta*(gamma2 + mu + p*m2)", "beta*p*m2", "beta2*p*m1", "beta2*(gamma + mu + p*m1)"
        )
        + "/((gamma + mu + p*m1)*(gamma2 + mu + p*m2) - p^2*m1*m2)",
    ),
}
FORMS = pytest.mark.parametrize("form", ["flows", "equations"])
EACH = pytest.mark.parametrize("name", KINDS)


@cache
def analysis_of(name, form):
    return fe.analyse(from_flows(*KINDS[name][:3], form, parameters=NUMBERS))


def right_hand_side(name):
    """By Python's arithmetic on the text of the flows."""
    names = [item.split("=")[0] for item in KINDS[name][1].split()]
    flows = [item.split(":") for item in KINDS[name][2].split(";")]
    rates = compile(",".join(rate for _, rate in flows).strip(), "flows", "eval")
    ends = [[end.strip() for end in pair.split(">")] for pair, _ in flows]
    moves = np.array([[(n == to) - (n == source) for source, to in ends] for n in names])
    return lambda y: moves @ eval(rates, VALUES | NUMBERS | dict(zip(names, y, strict=True)))


@cache
def roots_by_scipy(name):
    """From the end of a long run, and from random starts."""
    f, random = right_hand_side(name), np.random.default_rng(0)
    start = np.array([float(item.split("=")[1]) for item in KINDS[name][1].split()])
    end = solve_ivp(lambda _, y: f(y), (0, 1500), start, "LSODA", rtol=1e-6, atol=1e-12).y[:, -1]
    guesses = [np.abs(end), *10 ** random.uniform(0, 3, (12, len(start)))]
    fits = (least_squares(f, y, method="lm", xtol=1e-14, ftol=1e-14) for y in guesses)
    return [fit.x for fit in fits if fit.cost < 1e-20 and fit.x.min() > -1e-8]


@FORMS
@EACH
def test_r0_and_its_formula(name, form):
    analysis, values = analysis_of(name, form), VALUES | NUMBERS
    assert faults(analysis) == []
    assert analysis.r0 == pytest.approx(value_of(KINDS[name][3], values), rel=1e-9)
    moved = {key: value * (1 + 0.002 * at) for at, (key, value) in enumerate(values.items())}
    assert value_of(analysis.r0_formula, moved) == pytest.approx(value_of(KINDS[name][3], moved))


@FORMS
@EACH
def test_equilibria_and_their_stability(name, form):
    analysis, f = analysis_of(name, form), right_hand_side(name)
    states = np.array([list(found.state.values()) for found in analysis.equilibria])
    assert roots_by_scipy(name)
    for root in roots_by_scipy(name):
        assert np.isclose(states, root, rtol=1e-5, atol=1e-5).all(axis=1).any(), root
    for found, state in zip(analysis.equilibria, states, strict=True):
        assert f(state) == pytest.approx(0, abs=1e-8)
        jacobian = np.array([f(state + 1e-20j * row).imag for row in np.eye(len(state))]) * 1e20
        assert found.stable == (np.linalg.eigvals(jacobian).real.max() < 0)


def test_equilibria_do_not_depend_on_which_responses_are_there_at_first():
    usual = analysis_of("killer-cells-and-antibodies", "flows")
    naive = fe.analyse(usual.model, values={"Z": 0, "W": 0})
    assert [e.label for e in naive.equilibria] == [e.label for e in usual.equilibria]


@FORMS
@EACH
def test_the_effective_number_is_one_at_an_endemic_state(name, form):
    analysis = analysis_of(name, form)
    state = analysis.equilibria[-1].state
    run = fe.simulate(analysis.model, values=state, times=[0, 1e-6])
    assert analysis.effective_r(run) == pytest.approx(1)

"""Terms that look like something else: predation, bursts, switches, and slips among the deaths."""

import numpy as np
import pytest
from textbook import FLOWS, VALUES, analysed, build, codes, faults, from_flows, textbook, value_of

import fracepi as fe

HOSTS = {"S": "Lambda - mu*S - k*S*I"}
SEIR = HOSTS | {
    "E": "k*S*I - (sigma + mu)*E",
    "I": "sigma*E - (gamma + mu + d)*I",
    "R": "gamma*I - mu*R",
}


def seir(**change):
    return fe.analyse(build("E I", "S=1000 E=0 I=0 R=0", equations=SEIR | change))


def only(analysis, code):
    (finding,) = (finding for finding in analysis.findings if finding.code == code)
    return finding


@pytest.mark.parametrize("gain", ["mu*I*P", "eps*mu*I*P", "3*mu*I*P", "xi*I*P"])
@pytest.mark.parametrize(
    ("growth", "level"), [("r*P*(1 - P/50)", 50), ("a - r*P", 6.25), ("-r*P", 0)]
)
def test_what_a_predator_eats_is_no_infection(gain, growth, level):
    equations = HOSTS | {"I": "k*S*I - gamma*I - mu*I*P", "P": f"{growth} + {gain}"}
    analysis = fe.analyse(build("I", "S=900 I=5 P=20", equations=equations))
    assert analysis.r0 == pytest.approx(2 / (0.2 + 0.01 * level))
    assert [new.term for new in analysis.new_infections] == ["k*S*I"]
    assert faults(analysis) == []


@pytest.mark.parametrize("made", ["(1 - eps)*K*gamma*I", "K*gamma*I - eps*K*gamma*I"])
def test_a_burst_of_virus_creates_no_cells(made):
    equations = {
        "S": "Lambda - mu*S - k*S*V",
        "I": "k*S*V - gamma*I",
        "V": f"{made} - a*V",
        "W": "eps*K*gamma*I - a*W",
    }
    analysis = fe.analyse(build("I V", "S=1000 I=0 V=1 W=0", equations=equations))
    assert faults(analysis) == []
    assert analysis.r0 == pytest.approx(2 * 0.6 * 800 / 0.5)
    assert [p.high for p in analysis.region.populations] == pytest.approx([1e3, 192e3, 128e3])


@pytest.mark.parametrize("form", ["flows", "equations"])
def test_bacteria_left_out_of_the_list_may_outnumber_people(form):
    _, start, flows, r0 = FLOWS["reservoir"]
    analysis = fe.analyse(from_flows("I", start.replace("B=0", "B=5000"), flows, form))
    assert analysis.r0 == pytest.approx(value_of(r0, VALUES))
    assert "B can refill" in only(analysis, "infected-list").message


def treated(rate):
    equations = HOSTS | {"I": f"k*S*I - (gamma + mu)*I - {rate}", "R": f"gamma*I + {rate} - mu*R"}
    return fe.analyse(build("I", "S=900 I=5 R=0", equations=equations))


@pytest.mark.parametrize(
    ("rate", "per_case"),
    [
        ("a*I/(1 + p*I)", lambda i: 0.5 / (1 + 0.3 * i)),
        ("a*min(I, 2)", lambda i: 0.5 * np.minimum(i, 2) / i),
        ("a*(1 - exp(-I))", lambda i: 0.5 * (1 - np.exp(-i)) / i),
    ],
)
def test_the_effective_number_counts_treatment_per_case(rate, per_case):
    analysis = treated(rate)
    assert analysis.r0 == pytest.approx(2 / 0.71)
    run = fe.simulate(analysis.model, times=[0, 1, 5, 3000])
    expected = 0.002 * run["S"] / (0.21 + per_case(run["I"]))
    assert analysis.effective_r(run) == pytest.approx(expected)
    assert expected[-1] == pytest.approx(1, abs=1e-4)


def test_the_effective_number_with_incidence_that_has_no_infected_factor():
    model = textbook("exponential-incidence")
    analysis, run = fe.analyse(model), fe.simulate(model, until=30)
    expected = run["S"] * (1 - np.exp(-0.002 * run["I"])) / (0.21 * run["I"])
    assert analysis.effective_r(run) == pytest.approx(expected)
    empty = fe.simulate(model, values={"I": 0, "S": 1000}, until=1)
    assert analysis.effective_r(empty) == pytest.approx(analysis.r0)


def test_a_rate_that_jumps_leaves_stability_undecided():
    analysis = treated("a*(1 - step(-I))")
    assert [new.term for new in analysis.new_infections] == ["k*S*I"]
    free, *_, endemic = analysis.equilibria
    assert (free.stable, free.lyapunov, endemic.stable) == (None, None, True)
    assert "rate-jumps" in codes(analysis)
    assert treated("a*I*step(I - 3)").equilibria[0].stable is False


@pytest.mark.parametrize(
    ("change", "term", "r0"),
    [
        ({"R": "gamma*I + mu*R"}, "mu*R", None),
        ({"E": "k*S*I - (sigma - mu)*E"}, "mu*E", 2 * 0.25 / 0.24**2),
        ({"I": "sigma*E - (gamma + mu - d)*I"}, "d*I", 2 * 0.25 / (0.26 * 0.18)),
    ],
)
def test_a_death_with_the_wrong_sign(change, term, r0):
    analysis = seir(**change)
    assert only(analysis, "death-sign").term == term
    assert analysis.r0 == pytest.approx(r0)
    assert ("unbounded" in codes(analysis)) == (r0 is None)


def test_the_summary_says_when_no_bound_was_found():
    assert "No bound was found" in str(seir(R="gamma*I + mu*R"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"R": "-mu*R"}, ["Nothing flows into R", "`gamma*I`"]),
        ({"R": "0"}, ["Nothing flows into R", "`gamma*I`"]),
        ({"I": "-(gamma + mu + d)*I"}, ["Nothing flows into I", "`sigma*E`"]),
    ],
)
def test_a_flow_that_reaches_no_compartment(change, words):
    finding = only(seir(**change), "flow-to-nowhere")
    assert finding.severity == "warning"
    assert all(word in finding.message for word in words)
    assert "mu*" not in finding.message


def test_a_flow_that_lacks_its_end():
    analysis = fe.analyse(from_flows("I", "S=99 I=1 R=0", "S > I : k*S*I; I > : gamma*I"))
    assert only(analysis, "flow-to-nowhere").term == "gamma*I"


def test_one_of_two_recoveries_is_left_out():
    flows = "S > I : p*k*S*(I + A); S > A : (1 - p)*k*S*(I + A); A > R : r*A; I > : (gamma + d)*I"
    analysis = fe.analyse(from_flows("I A", "S=99 I=1 A=0 R=0", flows, "equations"))
    assert "nobody from I" in only(analysis, "flow-to-nowhere").message


@pytest.mark.parametrize(
    "name",
    [
        "sir",
        "seir",
        "two-strain",
        "coinfection",
        "omicron-age",
        "omicron-hospital",
        "omicron-vaccine",
    ],
)
def test_deaths_from_disease_are_no_slip(name):
    assert not (codes(analysed(name)) | codes(seir())) & {"flow-to-nowhere", "death-sign"}

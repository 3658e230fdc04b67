"""Verdicts are computed: each follows the model's values and the data."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fracepi as fe
from fracepi.studies import omicron_age, theorems

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.errors.FracepiWarning")

YES, NO, OPEN = "confirmed", "not reproduced", "not checkable"
# With it, Delta's number equals Omicron's: beta1/(mu + gamma1) = beta2/(mu + gamma2).
EQUAL_NUMBERS = 0.18 * 0.021 / 0.061

FLIPS = [
    ("omicron-hospital", "R0 =", {"beta1": 0.224}, YES, NO),
    ("omicron-hospital", "Lower contact", {"q1": 0, "q2": 0, "H": 0}, YES, NO),
    ("omicron-age", "The condition for existence", {"S1": 0.1, "E1": 1}, NO, OPEN),
    ("omicron-age", "Lower order and dimension raise infection and", {"vartheta1": 0.5}, NO, YES),
    ("omicron-age", "The Newton", {"vartheta1": 20}, YES, NO),
    ("omicron-vaccine", "With a good", {"beta1": 1e-22}, NO, YES),
    ("omicron-vaccine", "With a weak", {"delta": 0.01}, YES, NO),
    ("omicron-vaccine", "Positivity", {"chi": 1.5}, YES, NO),
    ("omicron-vaccine", "The predictor", {"q": 5}, YES, NO),
    ("coinfection", "R0 = ", {"beta2": 0.2982 * 2.0904 / 2.419428}, NO, YES),
    ("coinfection", "Boundedness", {"S": 2e9}, YES, NO),
    ("coinfection", "Hyers", {"q1": 10}, YES, NO),
    ("coinfection", "More vaccination", {"psi1": 0, "psi2": 0}, YES, NO),
    ("two-strain", "R0 = 7.340", {"N": 4000}, YES, NO),
    ("two-strain", "R0 = 0.1008", {"N": 183.7}, NO, YES),
    ("two-strain", "The two one-strain", {"beta1": 0.001}, YES, OPEN),
    ("two-strain", "The Lyapunov function of the Delta", {"beta1": 0.07}, NO, YES),
    ("two-strain", "The Lyapunov function of the Omicron", {"beta1": 0.07}, YES, NO),
    ("two-strain", "Both strains", {"beta1": EQUAL_NUMBERS}, NO, YES),
]


@pytest.mark.parametrize(("study", "claim", "values", "before", "after"), FLIPS)
def test_a_changed_value_flips_the_verdict(judge, study, claim, values, before, after):
    plain, altered = judge(study, claim), judge(study, claim, **values)
    assert (plain.verdict, altered.verdict) == (before, after), altered
    assert "failed" not in altered.reason
    assert plain.ours != altered.ours


@pytest.mark.parametrize(
    ("study", "claim", "numbers"),
    [
        ("omicron-hospital", "R0 =", ["1.400417", "0.296159", "0.002746", "0.492657", "0.608855"]),
        ("omicron-vaccine", "The formula", ["R0 = 0.196382", "2.038200", "and 0.196382 without"]),
        ("coinfection", "R0 = ", ["2.419428", "16 readings"]),
        ("two-strain", "R0 = 7.340", ["7.107321", "7.340347"]),
        ("two-strain", "R0 = 0.1008", ["0.004607", "183.7"]),
    ],
)
def test_ours_gives_the_independently_computed_numbers(judge, study, claim, numbers):
    ours = judge(study, claim).ours
    assert [number for number in numbers if number not in ours] == []


def test_a_fit_is_confirmed_by_data_that_the_values_made(judge, tmp_path):
    model = fe.load("coinfection", scenario="pakistan").with_values({"order": 1})
    totals = 1000 + fe.simulate(model, until=131)["deaths"].cumsum().round()
    dates = pd.date_range("2021-07-01", periods=132)
    days = [f"{day.month}/{day.day}/{day.year}" for day in dates]
    path = tmp_path / "deaths.csv"
    path.write_text(
        f"Province/State,Country/Region,Lat,Long,{','.join(days)}\n"
        f",Pakistan,0,0,{','.join(str(int(total)) for total in totals)}\n"
    )
    arguments = "coinfection", "The fit to deaths in Pakistan", {"deaths": path}
    assert judge(*arguments).verdict == YES
    assert judge(*arguments, Delta1=0.004).verdict == NO


def test_a_blow_up_of_the_printed_form_does_not_cost_the_verdict(judge):
    claim = judge("omicron-age", "A higher order", S1=0)
    assert claim.verdict == NO
    assert "the printed equations cannot be solved" in claim.ours


def test_a_condition_is_refuted_only_by_a_slope_that_the_equations_have():
    verdicts = [theorems.lipschitz_condition(factor, (2, 5)).holds for factor in (0.1, 0.3, 0.5)]
    assert verdicts == [True, None, False]


def test_the_printed_age_scheme_solves_another_equation():
    # Adding the whole sum at each step makes y'' = -y/h, whose swing grows towards 2.
    errors = np.array([omicron_age.printed_scheme_error(step) for step in (0.1, 0.01, 0.001)])
    assert (np.diff(errors) > 0).all()
    assert 1.8 < errors[-1] < 2


def test_the_docs_give_the_verdicts_of_a_run(shared):
    page = (Path(__file__).parents[2] / "docs" / "papers.md").read_text(encoding="utf-8")
    written = [
        (section.split("\n")[0], *row)
        for section in page.split("\n### ")[1:]
        for row in re.findall(rf"^\| (.+?) \| ({YES}|{NO}|{OPEN}) \|", section, re.MULTILINE)
    ]
    result = fe.reproduce(data=shared / "data")
    assert written == [(claim.study, claim.claim, claim.verdict) for claim in result.claims]
    assert result.warnings == result.files == ()
    assert pickle.loads(pickle.dumps(result)).claims == result.claims

    ours = {claim.claim: claim.ours for claim in result.claims}
    assert "RMSE 4,721 over 193 days" in ours["The fit to South Africa"]
    assert "35,430" in ours["The fit to South Africa"]
    assert f"{461_389 - 249_992:,} deaths" in ours["The fit to deaths in India"]
    assert f"{28_558 - 22_345:,} deaths" in ours["The fit to deaths in Pakistan"]
    refit = re.search(r"a refit reaches ([\d,]+)", ours["The fit to South Africa"])
    assert int(refit[1].replace(",", "")) <= 2943

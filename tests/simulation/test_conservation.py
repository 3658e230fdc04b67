"""Random closed flow models keep their people, and none of their compartments turns negative."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracepi as fe


@st.composite
def closed_models(draw):
    names = [f"X{i}" for i in range(draw(st.integers(2, 6)))]
    people = [draw(st.sampled_from([0, 1, 37.5, 1e3, 1e7])) for _ in names]
    people[0] += 10
    flows = {}
    for number in range(draw(st.integers(1, 9))):
        source, target = draw(st.permutations(names))[:2]
        other = draw(st.sampled_from(names))
        form = draw(st.sampled_from(["1", f"{other}/N", f"{other}/(100 + {other})"]))
        rate = f"{10 ** draw(st.floats(-3, 2))} * {source} * {form}"
        flows[f"flow{number}"] = {"from": source, "to": target, "rate": rate}
    compartments = dict(zip(names, people, strict=True))
    return fe.Model(parameters={"N": sum(people)}, compartments=compartments, flows=flows)


@pytest.mark.filterwarnings("ignore:.*only receives people")
@given(closed_models(), st.floats(0.1, 1), st.sampled_from([10, 300]))
def test_people_are_conserved_and_never_negative(model, order, until):
    run = fe.simulate(model, fe.Caputo(order), until=until)
    population = model.parameters["N"]
    assert np.abs(run.y.sum(axis=1) / population - 1).max() < 1e-11
    assert run.y.min() >= -(1e-9 + 1e-13 * population)

from pathlib import Path

import pytest

import fracepi as fe

TOTALS = "date,cases\n2021-03-01,10\n2021-03-02,19\n2021-03-03,21\n2021-03-04,26\n"


def test_question_then_answer(cli):
    Path("a.csv").write_text(TOTALS)
    asked = cli("data", "a.csv", "--out", "b.csv")
    assert (asked.code, "--cumulative" in asked.err, Path("b.csv").exists()) == (2, True, False)
    told = cli("data", "a.csv", "--cumulative", "--from", "2021-03-03", "--out", "b.csv")
    assert "from running totals" in told.out
    assert Path("b.csv").read_text() == "date,cases\n2021-03-03,2\n2021-03-04,5\n"
    (series,) = cli("data", "a.csv", "--totals", "cases", "--json").json["series"]
    assert (series["times"][0], series["values"]) == ("2021-03-02", [9, 2, 5])


def test_the_input_is_not_overwritten(cli):
    Path("a.csv").write_text(TOTALS)
    assert cli("data", "a.csv", "--cumulative", "--out", "a.csv").code == 2
    assert Path("a.csv").read_text() == TOTALS


@pytest.mark.parametrize(
    "content",
    [
        "day,cumulative\n1,5\n2,9\n5,30\n6,31\n",
        "day,total_cases\n1,1\n2,3\n3,7\n4,15\n",
        "day,=cases,level\n0.5,9,1.125\n1,,250\n1.5,2,0\n",
    ],
)
def test_the_output_reads_back_as_the_same_observations(cli, content):
    Path("a.csv").write_text(content)
    assert cli("data", "a.csv", "--out", "b.csv").code == 0
    first, second = fe.read_data("a.csv"), fe.read_data("b.csv")
    assert first.names == second.names
    assert all(first[name].reported == second[name].reported for name in first)

"""Known layouts, groups of rows, and joining. The numbers are made up."""

import pandas as pd
import pytest

import fracepi as fe

DATES = ["2021-01-03", "2021-01-04", "2021-01-05"]


def two_countries(country, date, **columns):
    first = pd.DataFrame({country: "Namibia", date: DATES, **columns})
    return pd.concat([first, first.assign(**{country: "Chad"}, **dict.fromkeys(columns, 1))])


@pytest.mark.parametrize(
    "table",
    [
        two_countries(
            "location",
            "date",
            total_cases=[2, 5, 11],
            new_cases=[2, 3, 6],
            total_deaths=[0, 0, 1],
            new_deaths=[0, 0, 1],
            stringency_index=[1.5, 2.5, 3.5],
        ),
        two_countries("country", "date", new_cases=[2, 3, 6], new_deaths=[0, 0, 1]),
        two_countries(
            "Entity",
            "Day",
            **{
                "Daily new confirmed cases of COVID-19": [2, 3, 6],
                "Daily new confirmed deaths due to COVID-19": [0, 0, 1],
            },
        ),
        two_countries(
            "Country",
            "Date_reported",
            New_cases=[2, None, 6],
            Cumulative_cases=[2, 5, 11],
            New_deaths=[0, 0, 1],
            Cumulative_deaths=[0, 0, 1],
        ),
    ],
)
def test_our_world_in_data_and_who(tmp_path, table):
    table.to_csv(tmp_path / "world.csv", index=False)
    data = fe.read_data(tmp_path / "world.csv", region="namibia")
    frame = data.to_frame()
    assert (frame.cases.tolist(), frame.deaths.tolist()) == ([2, 3, 6], [0, 0, 1])
    assert data.region == "Namibia"
    with pytest.raises(fe.DataError, match="--region"):
        fe.read_data(tmp_path / "world.csv")


def test_a_sum_of_provinces_is_missing_where_one_is():
    table = {"date": DATES * 2, "country": "X", "province": list("aaabbb")}
    data = fe.read_data(table | {"new_cases": [1, 2, 3, 10, None, 30]}, region="X")
    assert data["new_cases"].values.tolist() == [11, 33]
    assert "X: the sum of its 2 provinces" in data.notes


def test_groups_are_spread_and_never_summed():
    table = {"day": [1, 2] * 4, "age": ["young"] * 4 + ["old"] * 4, "sex": list("ffmm") * 2}
    table["cases"] = [8, 7, 6, 5, 4, 3, 2, 1]
    with pytest.raises(fe.DataError, match="`sex` has `f`, `m`; `age` has `old`, `young`"):
        fe.read_data(table)
    frame = fe.read_data(table, where={"sex": "M"}).to_frame()
    assert frame.to_dict("list") == {"t": [1, 2], "old": [2, 1], "young": [6, 5]}
    with pytest.raises(fe.DataError, match="did you mean `young`"):
        fe.read_data(table, where="age=yuong")


def test_sources_are_joined_by_date_and_clashing_names_kept_apart():
    data = fe.read_data(
        [{"date": DATES[:2], "cases": [5, 4]}, {"date": DATES[1:], "cases": [9, 8]}]
    )
    assert data.names == ("table1:cases", "table2:cases")
    assert data.to_frame().fillna(-1).iloc[:, 1:].to_numpy().tolist() == [[5, -1], [4, 9], [-1, 8]]
    with pytest.raises(fe.DataError, match="day numbers"):
        fe.read_data([{"date": DATES[:2], "a": [5, 4]}, {"day": [1, 2], "b": [9, 8]}])


def test_a_region_is_never_silently_ignored():
    table = {"date": DATES, "Chad": [3, 1, 2], "Mali": [9, 4, 5]}
    assert fe.read_data(table, region="mali").names == ("Mali",)
    with pytest.raises(fe.DataError, match="leave out `--region`"):
        fe.read_data(table, region="Peru")

"""The shared surveillance files, against independent pandas code."""

import numpy as np
import pandas as pd
import pytest

import fracepi as fe

CONFIRMED = "time_series_covid19_confirmed_global.csv"
DEATHS = "time_series_covid19_deaths_global.csv"


def assert_counts(series, expected):
    assert series.times.tolist() == [day.date() for day in expected.index]
    np.testing.assert_array_equal(series.values, expected.to_numpy())


def assert_differences(series, totals):
    totals = totals.dropna()
    assert_counts(series, totals.diff().iloc[1:])
    assert series.reported.begins.tolist() == [day.date() for day in totals.index[:-1]]
    np.testing.assert_array_equal(series.totals.values, totals)


@pytest.mark.parametrize(
    ("file", "region", "country", "province"),
    [
        (CONFIRMED, "south africa", "South Africa", None),
        (CONFIRMED, "France", "France", None),
        (CONFIRMED, "Canada", "Canada", "all"),
        (CONFIRMED, "Hubei", "China", "Hubei"),
        (DEATHS, "South Korea", "Korea, South", None),
        ("jhu_confirmed_original_header.csv", "United States", "US", None),
    ],
)
def test_johns_hopkins(shared, file, region, country, province):
    table = pd.read_csv(shared / "data" / file)
    rows = table[table.iloc[:, 1] == country]
    if province != "all":
        rows = rows[rows.iloc[:, 0].fillna("") == (province or "")]
    totals = rows.iloc[:, 4:].sum()
    totals.index = pd.date_range("2020-01-22", periods=len(totals))
    data = fe.read_data(shared / "data" / file, region=region)
    assert data.names == ("deaths" if file == DEATHS else "cases",)
    assert_differences(data[data.names[0]], totals)


def test_south_africas_third_wave_and_backlog(shared):
    files = [shared / "data" / CONFIRMED, shared / "data" / DEATHS]
    data = fe.read_data(files, region="South Africa")
    assert (data.names, data.region) == (("cases", "deaths"), "South Africa")
    wave = data.window("2021-03-22", "2021-09-30")["cases"]
    assert (len(wave), wave.values[0], wave.counts._reports) == (193, 599, 193)
    assert wave.counts.values.sum() == wave.values.sum()
    autumn = data.window("2021-11-22", "2021-11-24")
    assert autumn["cases"].values.tolist() == [312, 18586, 1275]
    assert autumn["cases"].counts.values.tolist() == [312, 1275]
    assert data.until("2021-11-23")["cases"].counts.values[-1] == 312


@pytest.mark.parametrize(
    ("file", "plain"),
    [
        ("south_africa_provinces_confirmed.csv", ["UNKNOWN"]),
        (
            "south_africa_hospitals.csv",
            ["current_num_in_hospital", "general", "high_care", "ICU", "isolation"],
        ),
        ("india_vaccinations.csv", []),
        ("pakistan_vaccinations.csv", []),
    ],
)
def test_files_with_a_column_for_each_series(shared, file, plain):
    table = pd.read_csv(shared / "data" / file, skipinitialspace=True)
    table.index = pd.to_datetime(table.date, format="%d-%m-%Y" if "africa" in file else "%Y-%m-%d")
    table = table.select_dtypes("number").drop(columns="YYYYMMDD", errors="ignore")
    data = fe.read_data(shared / "data" / file)
    assert data.names == tuple(table.columns)
    for name in table:
        if name in plain:
            assert_counts(data[name], table[name].dropna())
        else:
            assert_differences(data[name], table[name])


def test_two_german_age_bands(shared):
    path = shared / "data" / "germany_cases_by_age.csv"
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    data = fe.read_data(path, where=["Altersgruppe=00-04", "altersgruppe=80+"])
    for band in ("00-04", "80+"):
        rows = table[table.Altersgruppe == band]
        assert_counts(data[f"Faelle_neu:{band}"], rows.Faelle_neu)
        assert_differences(data[f"Faelle_gesamt:{band}"], rows.Faelle_gesamt)


def test_englands_total_cases_are_daily(shared):
    path = shared / "data" / "england_omicron_sgtf.csv"
    table = pd.read_csv(path, index_col=0, parse_dates=True).sort_index()
    data = fe.read_data(path, region="South West")
    assert data.names == ("total_cases", "sgtf_unknown", "total_sgt", "sgtf", "non_sgtf")
    for name in data.names:
        assert_counts(data[name], table[table.region == "South West"][name].dropna())


@pytest.mark.parametrize(
    ("file", "region", "message"),
    [
        ("jhu_confirmed_corrupt_dates.csv", "India", "column `2002-01-20`"),
        (CONFIRMED, "Sout Afrika", "did you mean `South Africa`"),
        (CONFIRMED, None, "--region"),
        ("populations.csv", None, "holds dates or day numbers"),
        ("european_hub_forecasts.csv", "Italy", "--where.*`target_type` has `Cases`, `Deaths`"),
    ],
)
def test_refusals(shared, file, region, message):
    with pytest.raises(fe.DataError, match=message):
        fe.read_data(shared / "data" / file, region=region)

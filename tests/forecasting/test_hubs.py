import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fracepi as fe

AS_OF = "2021-02-27"
SATURDAYS = [str(day.date()) for day in pd.date_range("2021-02-20", periods=9, freq="7D")]


def tasks(levels=(0.025, 0.5, 0.975), value=None, due=-3, **columns):
    ids = {
        "reference_date": {"optional": SATURDAYS[:4]},
        "target": {"required": None, "optional": ["wk inc flu"]},
        "horizon": {"optional": [-1, 0, 1]},
        "location": {"optional": ["US", "01", "06"]},
        "target_end_date": {"optional": SATURDAYS},
    }
    quantile = {"output_type_id": {"required": levels}, "value": value or {"type": "double"}}
    task = {
        "task_ids": ids | columns,
        "output_type": {"quantile": quantile},
        "target_metadata": [{"target_keys": {"target": "wk inc flu"}, "time_unit": "week"}],
    }
    window = {"relative_to": "reference_date", "start": -6, "end": due}
    return {
        "rounds": [{"round_id": "reference_date", "model_tasks": [task], "submissions_due": window}]
    }


@pytest.fixture
def weekly(daily):
    weeks = daily.set_index("date")["new_cases"].resample("W-SAT").sum()
    weeks.iloc[0] = weeks.iloc[6]  # A series that never falls might be a running total.
    return weeks


@pytest.fixture
def states(weekly):
    each = (("01", "Alabama", 1), ("06", "California", 3), ("99", "Atlantis", 2))
    return pd.concat(
        (weekly * size)
        .reset_index(name="value")
        .assign(location=code, location_name=name, weekly_rate=weekly.to_numpy() / 7.3)
        for code, name, size in each
    )


def test_many_locations_are_each_their_own_forecast(cli, states, weekly):
    states.to_csv("flu.csv", index=False)
    Path("tasks.json").write_text(json.dumps(tasks()))
    Path("places.csv").write_text("location,name,population\n1,Alabama,1e6\n6,California,3e6\n")
    record = cli(
        *("forecast", "seir-forecast", "flu.csv", "--as-of", AS_OF, "--hub", "tasks.json"),
        *("--locations", "places.csv", "--out", "hub.csv", "--json"),
    ).json
    rows = pd.read_csv("hub.csv", dtype={"location": str})
    assert list(record["locations"]) == list(rows.location.unique()) == ["01", "06"]
    assert any("`99`" in warning for warning in record["warnings"])
    assert set(rows.reference_date) == {"2021-03-06"} == {record["reference_date"]}
    assert set(zip(rows.horizon, rows.target_end_date, strict=True)) == {
        (0, "2021-03-06"),
        (1, "2021-03-13"),
    }
    alone = fe.forecast("seir-forecast", 3 * weekly[:8], weeks=2, values={"N": 3e6})
    expected = alone.quantiles["cases"][:, [1, 11, 21]].ravel()
    assert rows[rows.location == "06"].value.tolist() == expected.tolist()


def test_other_places_inform_a_forecast_only_as_known_at_the_as_of_date(local):
    dates, rng = pd.date_range(end="2021-03-27", periods=74, freq="7D"), np.random.default_rng(0)
    waves = (300 * np.exp(2 * np.sin((np.arange(74) + lead) / 3)) for lead in (0, 2))
    own, other = (
        pd.DataFrame({"date": dates, "location": code, "value": rng.poisson(wave), "as_of": AS_OF})
        for code, wave in zip(("US", "06"), waves, strict=True)
    )

    def made(*parts):
        with warnings.catch_warnings(action="ignore", category=fe.FracepiWarning):
            result = fe.forecast(local, pd.concat(parts), as_of=AS_OF, hub=tasks(), workers=1)
        return result["US"].quantiles["cases"].tolist()

    own, other, later = own[:70], other[:70], other[70:].assign(value=10**6)
    backwards = other.assign(value=other.value.to_numpy()[::-1])
    clean = made(own, other)
    assert made(own, other, later, backwards.assign(as_of="2021-02-28")) == clean
    assert made(own, backwards) != clean
    assert made(own, other.assign(value=0)) == made(own) != clean


def test_a_region_is_written_as_its_code(cli, states):
    states.to_csv("flu.csv", index=False)
    Path("tasks.json").write_text(json.dumps(tasks()))
    options = ["--region", "California", "--set", "N=3e6", "--hub", "tasks.json", "--json"]
    record = cli("forecast", "seir-forecast", "flu.csv", "--as-of", AS_OF, *options).json
    assert record["location"] == "06"


def test_a_location_that_fails_is_named_and_left_out(local, states):
    states.loc[states.location == "01", "value"] = 0
    with pytest.warns(fe.FracepiWarning):
        result = fe.forecast(local, states, as_of=AS_OF, hub=tasks())
    assert result.locations == ("06",)
    assert any(one.startswith("`01`: left out, since every") for one in result.warnings)
    assert any("the same population" in one for one in result.warnings)
    with pytest.raises(KeyError, match="no location `01`"):
        result["01"]


@pytest.mark.parametrize(
    ("as_of", "due", "reference", "horizons"),
    [
        ("2021-03-03", -3, "2021-03-06", [0, 1]),
        ("2021-03-04", -3, "2021-03-13", [-1, 0, 1]),
        ("2021-02-27", 2, "2021-02-27", [1]),
    ],
)
def test_the_round_is_the_first_that_is_still_due(local, weekly, as_of, due, reference, horizons):
    result = fe.forecast(local, weekly, as_of=as_of, hub=tasks(due=due), location="6")
    rows = result.to_frame()
    assert (result.reference_date, list(rows.horizon.unique())) == (reference, horizons)
    assert list(rows.target_end_date.unique()) == list(result.dates)
    assert rows.value[1::3].tolist() == result.quantiles["cases"][:, 11].tolist()


def test_levels_types_limits_and_columns_are_the_hubs(local, weekly):
    hub = tasks(
        (0.125, 0.5),
        {"type": "integer", "minimum": int(weekly.iloc[7])},
        horizon={"required": [-1, 0]},
        age={"required": ["all"]},
    )
    result = fe.forecast(local, weekly[:8], hub=hub, location="US")
    rows, quantiles = result.to_frame(), result.quantiles["cases"][0]
    assert (rows.value.dtype, set(rows.age)) == (np.int64, {"all"})
    assert rows.value[:2].tolist() == [weekly.iloc[7]] * 2
    assert max(quantiles[3], weekly.iloc[7]) <= rows.value[2] <= max(quantiles[4], weekly.iloc[7])


def test_a_target_alone_only_renames(local, weekly):
    plain, named = (fe.forecast(local, weekly[:8], weeks=1, target=t) for t in (None, "flu"))
    assert named._csv() == plain._csv().replace("wk inc cases", "flu")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hub": "absent.json"}, "cannot read absent.json"),
        ({"hub": {"rounds": [{}]}}, "not a hub's tasks.json .it lacks 'model_tasks'"),
        ({"target": "wk inc flue"}, "did you mean `wk inc flu`"),
        ({"as_of": "2021-04-03"}, "no round .* `2021-03-06`, `2021-03-13`"),
        ({"location": "Texas"}, "no location `Texas`"),
        ({"location": None}, "name no hub location"),
        ({"changes": {"at": 1, "beta": 0.1}}, "no what-if"),
        ({"hub": tasks((0.001, 0.5))}, "reach only from 0.01"),
        ({"hub": tasks(value={"type": "double", "maximum": 1})}, "at most 1, but"),
        ({"hub": tasks(age={"optional": ["young", "old"]})}, "`age` may be"),
        ({"hub": tasks(location={"required": ["US", "06"]})}, "requires the locations `US`"),
        ({"locations": {"state": ["CA"], "population": [4e7]}}, "no column `location`"),
    ],
)
def test_what_does_not_fit_the_hub_is_refused(local, weekly, options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.forecast(local, weekly, **{"as_of": AS_OF, "hub": tasks(), "location": "06", **options})


def test_weeks_that_are_not_the_hubs_are_refused(local, weekly):
    with pytest.raises(fe.DataError, match="weeks end on the weekday of 2021-02-26"):
        fe.forecast(local, weekly[:8].shift(-1, freq="D"), hub=tasks(), location="06")


def test_a_share_is_not_forecast_as_a_count(local, weekly):
    hub = tasks(value={"type": "double", "maximum": 1})
    with pytest.raises(fe.InputError, match="is a share"):
        fe.forecast(local, weekly[:8] / 1e5, hub=hub, location="06")


def test_the_rows_are_those_that_flusight_accepted(shared):
    folder = shared / "data/flusight"
    data = fe.read_data(folder / "versions.csv").select("06", "US")
    hub = {"hub": folder / "tasks.json", "locations": folder / "locations.csv"}
    ours = fe.forecast("seir-forecast", data, as_of="2023-12-09", target="wk inc flu hosp", **hub)
    theirs = pd.read_csv(folder / "hub_forecasts.csv.gz", dtype={"location": str})
    theirs = theirs.query("model == 'FluSight-ensemble' and reference_date == '2023-12-16'")
    theirs = theirs[theirs.location.isin(data.names)]
    keys = list(theirs.columns[1:-1])
    assert sorted(ours.to_frame()[keys].to_numpy().tolist()) == sorted(
        theirs[keys].to_numpy().tolist()
    )
    assert ours["US"].quantiles["cases"][0, 11] > 5 * ours.quantiles["cases"][0, 11]

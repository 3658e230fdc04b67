import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fracepi as fe
from fracepi.fitting.observation.targets import Clock, Target
from fracepi.forecasting import members, regression
from fracepi.forecasting.combination import combine
from fracepi.forecasting.paths import Begun

AS_OF, MEDIAN = "2021-02-27", 11


def seasons(weeks):
    return 300 * np.exp(2 * np.sin(2 * np.pi * np.arange(weeks) * 7 / 365.25))


def combined(values, model, dated=False):
    ends = 7.0 * np.arange(1, len(values) + 1)
    history = Target("cases", "cases", True, ends - 7, ends, np.asarray(values, float))
    ahead = ends[-1] + 7 * np.arange(1, len(model) + 1)
    return combine(model, history, ahead, Begun(ends[-1], 0), Clock(0, dated))


def predictor(name, own, *others):
    return regression.predictors(own, others, 4).change[name]


def winters(last, shift=0, **kind):
    """Three years of weeks that end on `last`, and peak `shift` weeks after each New Year."""
    dates = pd.date_range(end=last, periods=156, freq="7D")
    counts = 300 * np.exp(2 * np.cos(2 * np.pi * (dates.day_of_year - 7 * shift) / 365.25))
    end = np.datetime64(last).astype(int) / 7
    return members.PlaceHistory(np.array(counts), end, **{"dated": True, **kind})


def test_the_filter_tells_growth_from_noise():
    rng = np.random.default_rng(0)
    steady = members.filtered(1e4 * np.exp(0.3 * np.arange(12)), 4)
    assert (steady.level, steady.growth) == pytest.approx((np.log(1e4) + 3.3, 0.3), abs=0.02)
    noisy = members.filtered(1e4 * rng.lognormal(0, 0.5, 30), 4)
    assert noisy.level == pytest.approx(np.log(1e4), abs=0.35)
    assert steady.noise_share < 0.1 < 0.8 < noisy.noise_share


def test_past_seasons_count_only_where_seasons_repeat():
    counts = seasons(164)
    counts[70:75] = np.nan
    changes, slope = members.past_seasons(counts[:160], 4)
    np.testing.assert_allclose(changes, np.log(counts[160:] / counts[159]), rtol=0.05)
    assert slope > 0.9
    reversed_each_year = np.append(counts[:52], 9e4 / counts[52:104])
    assert members.past_seasons(reversed_each_year, 4)[1] == 0
    assert members.past_seasons(counts[:50], 4)[1] == 0


def test_a_rise_goes_further_below_the_earlier_peak_than_above_it():
    def change(peak):
        counts = np.concatenate([[peak], np.full(60, 100.0), 100 * np.exp(0.4 * np.arange(6))])
        return regression.change(regression.predictors(members.PlaceHistory(counts, 0), (), 4))

    assert (change(20_000) > change(700)).all()
    assert (change(700) > change(100)).all()
    assert (np.diff(change(20_000), prepend=0) > 0).all()


def test_the_size_of_a_place_does_not_matter():
    model = np.tile(np.linspace(2e5, 5e5, 23), (4, 1))
    counts = np.round(1e3 * seasons(80))
    large = combined(100 * counts, 100 * model, dated=True).quantiles
    np.testing.assert_allclose(
        large / 100, combined(counts, model, dated=True).quantiles, rtol=0.01
    )


def test_the_new_year_lifts_only_dated_weekly_series_that_were_high_then():
    before = predictor("new year", winters("2023-12-16"))
    bump = np.exp(-((np.arange(-2, 3) - 0.5 / 7) ** 2) / 2)  # Mean years put it half a day late.
    np.testing.assert_allclose(before, bump[1:] - bump[0])
    assert predictor("new year", winters("2023-12-30"))[-1] == pytest.approx(-1, abs=0.01)
    np.testing.assert_allclose(predictor("new year", winters("2023-10-07")), 0, atol=1e-9)
    first_winter = winters("2023-12-16")
    for unmoved in (
        winters("2023-12-16", shift=26),
        winters("2023-12-16", daily=True),
        winters("2023-12-16", dated=False),
        replace(first_winter, counts=first_winter.counts[-40:]),
    ):
        assert not predictor("new year", unmoved).any()


def test_growth_is_drawn_towards_that_of_places_that_have_moved_alike():
    own = members.PlaceHistory(seasons(60), 60)
    turn = np.exp(0.4 * np.maximum(np.arange(60) - 56, 0))
    faster, slower = (replace(own, counts=50 * own.counts * by) for by in (turn, 1 / turn))
    assert (predictor("elsewhere", own, faster) > 0).all()
    assert (predictor("elsewhere", own, slower) < 0).all()
    for ignored in (
        replace(own, counts=1e6 / own.counts),
        replace(own, counts=np.full(60, 7.0)),
        replace(faster, end=58),
        replace(faster, counts=faster.counts[-5:]),
    ):
        assert not predictor("elsewhere", own, ignored).any()


@pytest.mark.parametrize(
    "values",
    [
        [3, 9, 20],
        [0] * 60 + [1],
        [0, 0, 1, 0, 0, 0, 2, 0] * 15,
        [5, 80, 900, 4000, 700, 60, 4] + [0] * 40,
        [1, 10, 100, 1000, 10_000],
        [40] * 70 + [50_000],
        [12] * 120,
        seasons(160) / 1e4,
        np.where(np.arange(130) % 52 < 20, np.nan, seasons(130).round()),
    ],
    ids=["short", "first", "sparse", "over", "explosive", "backlog", "flat", "rate", "gaps"],
)
def test_odd_series_stay_sane_for_a_year(values):
    values = np.asarray(values, float)
    ends, seen = 7.0 * np.arange(1, len(values) + 1), np.isfinite(values)
    history = Target("cases", "cases", True, ends[seen] - 7, ends[seen], values[seen])
    model = np.tile(values[-1] * np.linspace(0.5, 2, 23), (52, 1))
    ahead = ends[-1] + 7 * np.arange(1, 53)
    result = combine(model, history, ahead, Begun(ends[-1], 0), Clock(0, True))
    quantiles, peak = result.quantiles, np.nanmax(values)
    assert "trend" in result.weights
    assert sum(result.weights.values()) == pytest.approx(1)
    assert (np.diff(quantiles, prepend=0) >= 0).all()
    assert quantiles[:, MEDIAN].max() < 10 * peak
    assert quantiles.max() < 200 * peak
    if not values[-10:].any():
        assert quantiles[:, MEDIAN].max() <= 1


def test_the_model_counts_for_more_with_daily_reports(local, daily):
    weekly = daily.set_index("date").resample("W-SAT").sum()
    by_day, by_week = (fe.forecast(local, one, as_of=AS_OF).weights for one in (daily, weekly))
    assert by_day["cases"]["model"] > 2 * by_week["cases"]["model"] > 0


def test_the_unit_of_a_rate_does_not_matter():
    rates, model = seasons(80) + 0.5, np.tile(np.linspace(200.5, 500, 23), (4, 1))
    small = combined(rates / 1e5, model / 1e5).quantiles
    np.testing.assert_allclose(small * 1e5, combined(rates, model).quantiles, rtol=1e-6)


def test_a_noisy_series_reins_in_a_wild_model():
    counts = np.random.default_rng(0).poisson(20, 20)
    result = combined(counts, np.tile(np.arange(60.0, 290, 10), (4, 1)))
    assert (result.quantiles[:, MEDIAN] < 50).all()
    assert (np.diff(result.quantiles) >= 0).all()
    assert not (result.quantiles % 1).any()


def test_only_a_model_that_says_so_is_combined_unless_asked(local, exact, daily):
    def weights(model, **options):
        return fe.forecast(model, daily[:56], weeks=1, **options).weights["cases"]

    assert list(usual := weights(local)) == ["model", "trend"]
    assert sum(usual.values()) == pytest.approx(1)
    assert weights(exact, combine=True) == usual
    planned = local.with_changes([{"at": 30, "beta": 0.1}])
    for alone in (weights(exact), weights(local, drift=0), weights(planned)):
        assert alone == {"model": 1}


def test_a_copy_of_the_library_model_forecasts_the_same(cli, local, daily):
    assert cli("new", "seir-forecast", "mine.toml").code == 0
    text = Path("mine.toml").read_text().replace('"seir-forecast"', '"mine"')
    Path("mine.toml").write_text(text)
    Path("plain.toml").write_text(text.replace("combine = true", ""))
    library, copy, plain = (
        fe.forecast(model, daily[:56], weeks=1, values={"N": 1e6})
        for model in (local, "mine.toml", "plain.toml")
    )
    assert copy._csv() == library._csv() != plain._csv()
    assert plain.weights == {"cases": {"model": 1}}


def test_a_what_if_moves_the_combination_as_it_moves_the_model(local, daily):
    options = {"as_of": AS_OF, "changes": {"at": "+0", "beta": "0.6*beta"}}
    both, alone = (fe.forecast(local, daily, combine=one, **options) for one in (True, False))
    effects = [one.what_ifs["what-if"]["cases"] / one.quantiles["cases"] for one in (both, alone)]
    np.testing.assert_allclose(*effects, rtol=0.01)
    assert not np.array_equal(both.quantiles["cases"], alone.quantiles["cases"])
    assert "trend" in str(both)
    assert "trend" not in str(alone)


def test_no_member_reads_later_reports_or_later_versions(local):
    counts = np.random.default_rng(0).poisson(seasons(120))
    weeks = pd.DataFrame({"date": pd.date_range("2021-01-02", periods=120, freq="7D")})
    weeks["new_cases"], origin = counts, weeks.date[109]
    then = weeks[:110].assign(as_of=origin)
    poison = weeks.assign(new_cases=counts[::-1] * 50, as_of=origin + pd.Timedelta(days=1))
    published_early = weeks[110:].assign(new_cases=10**6, as_of=origin)
    data = pd.concat([then, published_early, poison])
    clean = fe.forecast(local, weeks[:110])
    assert list(clean.weights["cases"]) == ["model", "trend", "past seasons"]
    with warnings.catch_warnings(action="ignore", category=fe.FracepiWarning):
        poisoned = fe.forecast(local, data, as_of=origin)
        rows = fe.backtest(local, data, start=origin, end=origin).to_frame()
    assert (poisoned._csv(), poisoned.weights) == (clean._csv(), clean.weights)
    assert rows["upper_90"].tolist() == clean.quantiles["cases"][:, 20].tolist()


def test_irregular_totals_are_scored_on_interpolated_weeks(local, daily):
    totals = daily.set_index("date")["new_cases"].cumsum().rename("cumulative_cases")
    kept = totals.iloc[np.cumsum([2, 3, 5, 4, 6] * 4)]
    with pytest.warns(fe.FracepiWarning, match="weekly outcomes .* are interpolated"):
        rows = fe.backtest(local, kept, start=AS_OF, end=AS_OF, weeks=3).to_frame()
    weekly = kept.resample("D").interpolate()[AS_OF:][::7].diff()
    np.testing.assert_allclose(rows["observed"], weekly[1:4])
    alone = fe.forecast(local, kept[:AS_OF], as_of=AS_OF, weeks=3)
    assert rows["median"].tolist() == alone.quantiles["cases"][:, MEDIAN].tolist()

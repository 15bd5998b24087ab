"""Overdispersed, correlated counts. All data here is simulated, unless it is called real."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.core.source import Source
from geoscan.models.counts.betabinomial import BetaBinomial
from geoscan.models.counts.copula import Matched
from geoscan.models.counts.tail import Tail
from geoscan.models.negative_binomial import _Counts

from cases import context
from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

PLACES = 16
PEOPLE = np.random.default_rng(0).integers(1000, 9000, PLACES).astype(float)
QUICK = {"n_sim": 19, "threads": 1, "cache": False}


def on_places(values, **along):
    rows, columns = np.divmod(np.arange(PLACES), 4)
    along |= {"lat": 50 + rows / 10 + columns**2 / 1000, "lon": 9 + columns / 7 + rows**2 / 1000}
    coords = {"time": pd.date_range("2015-01-05", periods=len(values), freq="7D")}
    coords |= {"place": [f"p{k:02}" for k in range(PLACES)]}
    coords |= {name: ("place", each) for name, each in along.items()}
    return xr.DataArray(values, coords, ("time", "place"), "cases")


def usual(steps):
    return 0.003 * PEOPLE * np.exp(np.cos(2 * np.pi * np.arange(steps) / 52.18))[:, None]


def overdispersed(rng, steps=60, mean=None):
    """Negative binomial counts, with an autocorrelation of about a half."""
    deviates = scipy.signal.lfilter([0.8], [1, -0.6], rng.standard_normal((steps + 20, PLACES)), 0)
    mean = usual(steps) if mean is None else mean
    return scipy.stats.nbinom.ppf(scipy.stats.norm.cdf(deviates[20:]), 5, 5 / (5 + mean))


def outbreak(steps, height):
    """It rises, falls and fades with distance, as no box does."""
    course = np.exp(-0.5 * ((np.arange(steps) - 30) / 2) ** 2)[:, None]
    return 1 + height * course * np.exp(-np.hypot(*np.divmod(np.arange(PLACES), 4)))


def alarms(draw, model, runs=90):
    options = QUICK | {"n_sim": 15, "alpha": 0.25, "max_blocks": 1}
    scans = (
        geoscan.identify(draw(np.random.default_rng(run)), model, seed=run, **options)
        for run in range(runs)
    )
    return sum(blocks.sizes["block"] for blocks in scans), runs, 0.25


def test_matched_counts_have_the_mean_of_their_mass_and_keep_their_order():
    for mean, a, b in [(0.01, 3, 0), (0.7, 1.001, 0), (4, 2, 0.3), (90, 1.5, 0.1)]:
        counts = np.arange(4000.0)[None]
        matched = Matched.of(_Counts(counts, np.full(counts.shape, mean), a, b), Tail())
        ratio = a + b * mean
        chances = scipy.stats.nbinom.pmf(counts[0], mean / (ratio - 1), 1 / ratio)
        assert chances @ matched.values[0] == pytest.approx(matched.mass[0, 0], rel=1e-5)
        assert (np.diff(matched.values[0]) > -1e-4).all()


def test_replicates_are_poisson_about_the_mass_with_the_autocorrelation_of_the_record():
    values = overdispersed(np.random.default_rng(0), 200)
    field = geoscan.NegativeBinomial().fit(Source.of(values), context(values.shape))
    mass, rng = field.mass.source.read(0, 200), np.random.default_rng(1)
    drawn = np.hstack([np.vstack([v.copy() for v, _ in field.null.draw(rng)]) for _ in range(8)])
    scores = drawn.reshape(*mass.shape, -1) / np.sqrt(mass)[..., None]
    seen = (field.values.read(0, 200) - mass) / np.sqrt(mass)
    assert abs(scores.mean()) < 0.01
    assert scores.var() == pytest.approx(1, abs=0.02)
    lag_one = (seen[1:] * seen[:-1]).mean() / seen.var()
    assert lag_one > 0.4
    assert (scores[1:] * scores[:-1]).mean() == pytest.approx(lag_one, abs=0.03)


@pytest.mark.parametrize(("trials", "within"), [(1, 1e-9), (30, 1e-9), (390, 1e-9), (9000, 2e-3)])
def test_beta_binomial_tails_are_scipys(trials, within):
    counts = np.arange(trials + 1.0)[None]
    whole = np.full(counts.shape, float(trials))
    at_least, above, ratio = BetaBinomial(counts, 0.3 * whole, whole, 1, 0.02).tails()
    size = max(trials - 1, 1) / (ratio[0, 0] - 1) - 1
    chances = scipy.stats.betabinom.pmf(counts[0], trials, 0.3 * size, 0.7 * size)
    np.testing.assert_allclose(at_least[0], chances[::-1].cumsum()[::-1], atol=within)
    np.testing.assert_allclose(at_least[0] - above[0], chances, atol=within)


def test_the_level_holds_on_autocorrelated_counts():
    assert_rate(*alarms(lambda rng: on_places(overdispersed(rng, 40)), "auto"))


def test_the_level_holds_on_lognormal_risks():
    def draw(rng):
        return on_places(rng.poisson(10 * usual(60) * rng.lognormal(0, 0.6, (60, PLACES))))

    assert_rate(*alarms(draw, "auto"))


def test_the_level_holds_on_positivity_that_varies_by_site_and_week():
    tests = np.random.default_rng(0).integers(10, 1200, (16, PLACES))

    def draw(rng):
        return on_places(rng.binomial(tests, rng.beta(10, 90, tests.shape)))

    assert_rate(*alarms(draw, geoscan.Binomial(tests, dispersion="estimate")))
    assert alarms(draw, geoscan.Binomial(tests), runs=10)[0] == 10


def test_the_level_holds_when_each_step_has_its_own_risk():
    def draw(rng):
        risk = 0.002 * rng.lognormal(0, 0.5, (10, 1))
        return on_places(rng.poisson(risk * PEOPLE), population=PEOPLE)

    assert_rate(*alarms(draw, geoscan.Poisson(time_trend="each_step")), exact=True)


@pytest.mark.parametrize("population", [{}, {"population": PEOPLE}])
def test_auto_chooses_it_says_why_and_finds_the_outbreak_in_cases(population):
    rng = np.random.default_rng(1)
    cases = on_places(overdispersed(rng, 150, usual(150) * outbreak(150, 25)), **population)
    blocks = geoscan.identify(cases, **QUICK)
    assert blocks.attrs["model"] == "negative_binomial"
    assert "warnings" not in blocks.attrs
    assert blocks.attrs["model_reason"] in blocks.blockscan.summary()
    found = cases.blockscan.select(blocks, 0)
    assert cases.time.values[30] in found.time.values
    assert "p00" in found.place
    assert found.sum() == blocks.observed[0]
    assert blocks.relative_risk[0] == blocks.observed[0] / blocks.expected[0] > 3
    xr.testing.assert_identical(blocks, geoscan.identify(cases, **QUICK | {"threads": 2}))
    for named in ("permutation", "poisson"):
        assert geoscan.identify(cases, named, **QUICK).attrs["model"] == named


@pytest.mark.parametrize("height", [5, 50, 500])
def test_an_outbreak_tips_no_choice(height):
    rng = np.random.default_rng(height)
    flat = on_places(rng.poisson(0.003 * PEOPLE * outbreak(80, height)), population=PEOPLE)
    seasonal = on_places(rng.poisson(usual(80) * outbreak(80, height)))
    assert geoscan.identify(flat, **QUICK).attrs["model"] == "poisson"
    assert geoscan.identify(seasonal, **QUICK).attrs["model"] == "permutation"


def test_an_outbreak_does_not_inflate_the_variance():
    quiet = overdispersed(np.random.default_rng(2), 100)
    struck = quiet.copy()
    struck[30:35, [0, 1, 4, 5]] *= 12
    fits = [geoscan.identify(on_places(v), "negative_binomial", **QUICK) for v in (quiet, struck)]
    ratios = [b.attrs["dispersion"] * (1 + 20 * b.attrs["dispersion_growth"]) for b in fits]
    assert ratios[1] == pytest.approx(ratios[0], rel=0.1)


def test_if_one_of_several_scans_needs_it_all_take_it():
    rng = np.random.default_rng(3)
    both = xr.concat([on_places(rng.poisson(usual(60))), on_places(overdispersed(rng))], "disease")
    assert geoscan.identify(both, **QUICK).attrs["model"] == "negative_binomial"


def test_a_population_on_the_command_line_leaves_the_choice_open(tmp_path):
    cases = on_places(overdispersed(np.random.default_rng(4)), people=PEOPLE)
    cases.to_dataframe().to_csv(tmp_path / "cases.csv")
    line = f"scan {tmp_path}/cases.csv --place place --time time --count cases --population people"
    said = CliRunner().invoke(main, [*line.split(), "--n-sim", "19"]).output
    assert "negative binomial model was chosen over Poisson" in " ".join(said.split())
    named = CliRunner().invoke(main, [*line.split(), "--n-sim", "19", "--model", "poisson"]).output
    assert "--model negative_binomial" in " ".join(named.split())


def test_one_map_keeps_poisson_and_says_what_that_means():
    cases = on_places(overdispersed(np.random.default_rng(5), 3) * 9, population=PEOPLE).sum("time")
    blocks = geoscan.identify(cases, **QUICK)
    assert blocks.attrs["model"] == "poisson"
    assert "One map cannot tell" in blocks.blockscan.summary()
    with pytest.raises(geoscan.InputError, match="one map cannot tell"):
        geoscan.identify(cases, "negative_binomial")


def test_a_shared_trend_is_warned_of_and_its_remedy_ends_the_warning():
    rng, rise = np.random.default_rng(6), 1.03 ** np.arange(20)[:, None]
    cases = on_places(rng.poisson(0.01 * PEOPLE * rise), population=PEOPLE)
    blocks = geoscan.identify(cases, **QUICK)
    assert blocks.attrs["model"] == "poisson"
    assert blocks.significant.any()
    assert all("time_trend='loglinear'" in line for line in blocks.attrs["warnings"].splitlines())
    adjusted = geoscan.identify(cases, geoscan.Poisson(time_trend="loglinear"), **QUICK)
    assert "warnings" not in adjusted.attrs
    assert adjusted.sizes["block"] == 0


@pytest.mark.parametrize("model", ["poisson", geoscan.NegativeBinomial(expected=5 * PEOPLE)])
def test_min_risk_leaves_out_a_slight_rise_over_half_the_country(model):
    risk = np.ones((40, PLACES))
    risk[20:24, :8], risk[5:7, 15] = 1.03, 2
    cases = on_places(np.random.default_rng(7).poisson(5 * PEOPLE * risk), population=PEOPLE)
    every, high = (geoscan.identify(cases, model, min_risk=r, **QUICK) for r in (None, 1.2))
    assert every.relative_risk.min() < 1.05
    assert high.places.values.tolist() == ['["p15"]']


def test_real_records_give_a_short_list(real_data):
    folder = real_data / "chickenpox_hungary"
    chickenpox = geoscan.places(folder / "cases_wide.csv", geo=folder / "counties.csv")
    blocks = geoscan.identify(chickenpox, n_sim=99)
    assert blocks.attrs["model"] == "negative_binomial"
    assert blocks.sizes["block"] <= 5

"""Counts that vary more than Poisson counts, and the way out of each warning."""

import re

import numpy as np
import pytest
import scipy.ndimage
import xarray as xr

import geoscan

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = {"n_sim": 0, "top": 1, "threads": 1}


def on_grid(values):
    return xr.DataArray(values, dims=("time", "y", "x"))


def follow(cases, model):
    """Take the first remedy of the first warning until there is none; return the models tried."""
    tried, options = [], QUICK
    while warning := geoscan.identify(cases, model, **options).attrs.get("warnings"):
        assert "anomal" not in warning
        tried.append(re.search(r"[Uu]se (\w+\([^)]*\))", warning)[1])
        assert len(set(tried)) == len(tried)
        model = eval(f"geoscan.{tried[-1]}")
        options = {} if model.learns else QUICK
    return tried


@pytest.mark.parametrize("weeks", [10, 30, 110])
@pytest.mark.parametrize("model", ["poisson", "permutation"])
def test_remedies_end_on_real_counts(real_data, model, weeks):
    folder = real_data / "chickenpox_hungary"
    cases = geoscan.places(folder / "cases_wide.csv", geo=folder / "counties.csv")[:weeks]
    last = follow(cases, model)[-1]
    assert last == ("NegativeBinomial()" if weeks >= 12 else "Permutation(dispersion='estimate')")


def test_an_estimate_allows_for_correlated_neighbours():
    rng = np.random.default_rng(0)
    smooth = scipy.ndimage.gaussian_filter(rng.standard_normal((16, 12, 12)), 1.2, mode="wrap")
    cases = on_grid(rng.poisson(5 * np.exp(0.3 * smooth / smooth.std())))
    assert follow(cases, "poisson") == ["NegativeBinomial()"]
    blocks = geoscan.identify(cases, geoscan.Poisson(dispersion="estimate"), **QUICK)
    assert blocks.attrs["dispersion"] > 3 * float(cases.var() / cases.mean())


def test_an_estimate_keeps_the_level_when_dispersion_grows_with_the_mean():
    rng, shape, runs = np.random.default_rng(0), (10, 8, 8), 90
    people = 3 * rng.lognormal(0, 1.2, shape[1:])
    model, alarms = geoscan.Poisson(population=people, dispersion="estimate"), 0
    for run in range(runs):
        cases = on_grid(rng.poisson(rng.gamma(5, 0.2, shape) * people))
        blocks = geoscan.identify(
            cases, model, n_sim=15, alpha=0.25, top=1, seed=run, threads=1, cache=False
        )
        alarms += bool(blocks.significant.any())
    assert_rate(alarms, runs, 0.25)
    assert blocks.observed[0] == cases.blockscan.select(blocks, 0).sum()
    assert 0.05 < blocks.attrs["dispersion_growth"] < 0.5


def test_places_are_correlated_by_where_they_lie_and_not_by_their_order():
    rng = np.random.default_rng(0)
    x = np.arange(300.0)
    wave, shuffled = rng.poisson(20 * np.exp(0.3 * np.sin(x / 3))), rng.permutation(300)
    for counts, warned in ((wave[shuffled], True), (wave, False)):
        cases = xr.DataArray(counts, {"x": ("place", x[shuffled]), "y": ("place", 0 * x)}, "place")
        blocks = geoscan.identify(cases, "poisson", shape="circle", **QUICK)
        assert ("correlated" in blocks.attrs["warnings"]) == warned


def test_a_surplus_too_small_to_matter_draws_no_warning():
    rng = np.random.default_rng(0)
    cases = rng.poisson(rng.gamma(5 / 0.025, 0.025, (400, 400)))
    assert "warnings" not in geoscan.identify(cases, "poisson", **QUICK).attrs

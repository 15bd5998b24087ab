"""Each check fires on its fault, and none on clean data or on a block."""

import dataclasses

import numpy as np
import pytest

from geoscan import Binomial, Gamma, Gaussian, Permutation, Poisson, Robust
from geoscan.core.source import Source

import oracle
from cases import context

SHAPE = (48, 10, 10)
SHARED = Gaussian(correlation="shared")
SEASON = np.sin(np.pi * np.arange(48) / 6)[:, None, None]


def warnings_of(values, model):
    plain = context(SHAPE)
    monthly = dataclasses.replace(plain.domain, has_time=True, steps_per_year=12.0)
    field = model.fit(Source.of(values), dataclasses.replace(plain, domain=monthly))
    return {name: each.warning for name, each in field.failed.items()}


def white(rng):
    return rng.standard_normal(SHAPE)


@pytest.mark.parametrize(
    ("draw", "model", "name", "option"),
    [
        (
            lambda r: (w := white(r)) + 0.2 * np.roll(w, 1, 0),
            Gaussian(correlation="none"),
            "correlation",
            "correlation='auto'",
        ),
        (lambda r: r.standard_t(5, SHAPE), Gaussian(), "tails", "Robust"),
        (lambda r: r.lognormal(0, 0.3, SHAPE), Gaussian(), "tails", "Robust"),
        (lambda r: white(r) + r.normal(0, 0.5, SHAPE[1:]), SHARED, "level", "anomalies"),
        (lambda r: white(r) * r.uniform(0.7, 1.3, SHAPE[1:]), SHARED, "spread", "anomalies"),
        (lambda r: white(r) + SEASON, Gaussian(), "season", "anomalies"),
        (lambda r: white(r) + SEASON, Robust(bins={"dim_0": 1}), "season", "anomalies"),
        (lambda r: 1.1 * white(r), Gaussian(0, 1), "sigma", "Leave sigma out"),
        (lambda r: r.negative_binomial(4, 2 / 3, SHAPE), Poisson(), "dispersion", "NegativeBi"),
        (lambda r: r.poisson(r.uniform(1, 4, SHAPE[1:]), SHAPE), Poisson(), "level", "population"),
        (lambda r: r.poisson(3 + SEASON, SHAPE), Poisson(), "season", "NegativeBinomial"),
        (lambda r: 2 * r.poisson(1, SHAPE), Permutation(), "dispersion", "NegativeBinomial"),
        (lambda r: r.binomial(20, r.beta(5, 5, SHAPE)), Binomial(20), "dispersion", "'estimate'"),
        (lambda r: r.gamma(0.6, 1, SHAPE), Gamma(), "dispersion", "shape"),
    ],
)
def test_a_fault_is_named_with_the_option_to_use(draw, model, name, option):
    assert option in warnings_of(draw(np.random.default_rng(0)), model)[name]


@pytest.mark.parametrize(
    ("draw", "model"),
    [
        (lambda r, up: white(r) + 2 * up, Gaussian()),
        (lambda r, up: white(r) + 2 * up, Gaussian(0, 1, "none")),
        (lambda r, up: r.standard_cauchy(SHAPE) + 2 * up, Robust()),
        (lambda r, up: r.poisson(2 + 6 * up), Poisson()),
        (lambda r, up: r.poisson(2 + 6 * up), Permutation()),
        (lambda r, up: r.binomial(10, 0.2 + 0.4 * up), Binomial(10)),
        (lambda r, up: r.gamma(1, 1 + 4 * up), Gamma()),
    ],
)
@pytest.mark.parametrize("strength", [0, 1])
def test_no_check_fires_as_a_rule_on_clean_data_or_a_block(draw, model, strength):
    """The rate itself takes a thousand runs of each: see benchmarks/checks.py."""
    rng = np.random.default_rng(1)
    block = strength * oracle.mask_of(SHAPE, (12, 3, 3), (6, 6, 3))
    assert sum(bool(warnings_of(draw(rng, block), model)) for _ in range(20)) <= 2

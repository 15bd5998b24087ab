"""The kernels and the search, on small random maps, against the oracle."""

import dataclasses
import math

import numpy as np
import pytest

from geoscan import kernels
from geoscan.core.field import Field
from geoscan.core.sites import Sites
from geoscan.core.source import Source
from geoscan.kernels.spec import LANES, Kind
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.windows.chains import Atlas, Limits, Shape
from geoscan.scan.windows.search import WindowSearch
from geoscan.scan.windows.tables import Periods, running_sums

import cases
import oracle

UNUSED = dict.fromkeys(("null", "baseline", "observed"))


class Case:
    def __init__(self, seed, lanes):
        rng = np.random.default_rng(seed)
        kind, conditional = Kind(seed % 4), bool(rng.integers(2))
        steps, places = [(1, 30), (3, 14), (4, 9)][seed % 3]
        self.measured = cases.random_mass(rng, (steps, places), kind)
        self.mass = self.measured.source.read(0, steps)
        self.values, rate = cases.random_values(rng, self.mass, kind, conditional, lanes)
        direction = str(rng.choice(["high", "low", "both"]))
        rule = cases.rule_for(rng, self.measured, kind, rate, conditional, direction)
        fewest = rng.choice([0, 3]) * (kind in (Kind.POISSON, Kind.BINOMIAL))
        self.rule = dataclasses.replace(rule, kou=rule.kou * rng.choice([1, 0.3]), min_cases=fewest)
        limits = Limits(rng.uniform(0.5, 1), math.inf, int(rng.choice([1, 1, 3])), places)
        points = Sites(rng.integers(0, 9, (places, 2)).astype(float), False)
        shapes = Shape(1, 1, 12), Shape(3, 1, 4, 0.2)
        self.atlas = Atlas(points, self.mass.sum(axis=0), shapes, limits)
        side = Side(steps, 1, int(rng.integers(1, steps + 1)), anchored=rng.random() < 0.3)
        self.periods = Periods.of(side, exhaustive=True)
        self.masses = running_sums(self.measured.source, self.atlas, self.periods)
        std = 0.2 * (kind == Kind.GAUSSIAN)
        self.factors = rng.lognormal(0, std, (steps + 1, lanes)).astype(np.float32)

    def scored(self):
        intervals = self.periods.intervals + self.periods.first
        factors = self.factors[np.diff(intervals)[:, 0]]
        handicaps = oracle.listed(self.atlas)
        return oracle.scored(self.values, self.mass, self.rule, handicaps, intervals, factors)


@pytest.mark.parametrize("seed", range(32))
def test_maxima_match_the_oracle_at_every_width(seed):
    case = Case(seed, LANES)
    wanted = np.full((len(case.rule.offsets), LANES), -np.inf)
    for score, mass, *_ in case.scored():
        row = wanted[oracle.group(case.rule, mass)]
        np.maximum(row, score, out=row)
    centred = case.values - case.rule.statistic.rate * case.mass[..., None]
    cells = centred.reshape(-1, LANES).astype(np.float32, order="C")
    intervals = case.periods.intervals
    for width in kernels.available_widths():
        module = kernels.load("windows", width)
        table = np.zeros((*case.masses.shape, LANES), dtype=np.float32)
        for at in range(0, len(cells), 7):
            cell = at - case.periods.first * case.mass.shape[1]
            module.deposit(cells[at : at + 7], cell, case.atlas.spot_of, table)
        kernel = module.Maxima(case.rule, case.masses, np.zeros(1, dtype=np.uint8))
        best = np.full(wanted.shape, -np.inf)
        for chains in case.atlas:
            kernel.scan(chains, table, intervals, case.factors[np.diff(intervals)[:, 0]], best)
        np.testing.assert_allclose(best, wanted, atol=1e-4)


@pytest.mark.parametrize("seed", range(100, 132))
def test_each_block_is_the_best_that_touches_no_earlier_one(seed):
    case = Case(seed, 1)
    if case.rule.statistic.conditional and case.rule.direction == "both":
        case.rule = dataclasses.replace(case.rule, direction="high")
    values = Source.of(case.values[..., 0])
    field = Field(values=values, mass=case.measured, statistic=case.rule.statistic, **UNUSED)
    field = dataclasses.replace(field, factors=lambda widths: case.factors[widths[:, 0], 0])
    options = Options(top=4, threads=1)
    finds = list(WindowSearch(field, case.atlas, case.periods, case.masses, case.rule, options, 99))
    windows, taken = list(case.scored()), np.zeros(case.mass.shape, dtype=bool)

    def best_left():
        left = (score[0] for score, _, steps, places in windows if not taken[steps, places].any())
        return max(left, default=-np.inf)

    for find in finds:
        cells = slice(*find.footprint.box[:, 0]), list(find.footprint.members)
        assert find.search_score == pytest.approx(best_left(), abs=1e-6)
        inside = case.values[cells].sum(), case.mass[cells].sum()
        factor = case.factors[np.diff(find.footprint.box[:, 0])[0], 0]
        z = oracle.signed_root(case.rule.statistic, *inside) * factor
        assert find.z == pytest.approx(z, abs=1e-6)
        assert not taken[cells].any()
        taken[cells] = True
    assert len(finds) == 4 or best_left() == -np.inf

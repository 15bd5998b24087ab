"""False alarms and power of the models of counts and of gamma values, on simulated 16 x 12 x 12.

The block is 4 x 4 x 4 at a random place. Its risk is set so that the z of its expected sum, as the
model computes it, is its penalty + 4. Each scan has 59 replicates and its own seed.
"""

import sys
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import optimize
from scipy.special import xlogy

import geoscan

from study import Study, found, penalty, random_box

SHAPE, SIDES = (16, 12, 12), (4, 4, 4)
EVEN = np.ones(SHAPE)
_rng = np.random.default_rng(0)
UNEVEN = EVEN * _rng.lognormal(0, 2, SHAPE[1:]) * (_rng.random(SHAPE[1:]) > 0.3)
UNEVEN /= UNEVEN.mean()
PEOPLE = np.ceil(20 * UNEVEN)
WAVE = 1 + 0.6 * np.sin(np.arange(SHAPE[0]) / 2)[:, None, None]
WEEKEND = np.arange(SHAPE[0]) % 7 > 4
HABITS = np.where(WEEKEND[:, None, None], _rng.uniform(0.2, 3, SHAPE[1:]), 1)


@dataclass
class Case:
    """A model, the mean of each cell, how cells are drawn, and the most false alarms allowed."""

    model: object
    mean: np.ndarray
    draw: object
    dispersion: float = 1.0
    most: float | None = None

    def z(self, mean, box):
        """The z of a box if every cell took its mean, and the box's share of the mass."""
        name, model = self.model.name, self.model
        base = model.trials * EVEN if name == "binomial" else self.mean
        if name == "permutation":
            base = np.empty(SHAPE)
            for steps in (WEEKEND, ~WEEKEND) if model.strata is not None else (slice(None),):
                part = mean[steps]
                base[steps] = part.sum(0) * part.sum((1, 2), keepdims=True) / part.sum()
        share = base[box].sum() / base.sum()
        shares = np.array([share, 1 - share])
        sums = np.array([mean[box].sum(), mean.sum() - mean[box].sum()])
        known = getattr(model, "expected", None) is not None
        expected = shares * (base if known else mean).sum()
        if name == "gamma":
            llr = -model.shape * mean.size * shares @ np.log(sums / expected)
        else:
            llr = (xlogy(sums, sums / expected) - sums + expected)[: 2 - known].sum()
        if name == "binomial":
            others = shares * base.sum() - sums
            llr += xlogy(others, others / (shares * base.sum() - expected)).sum()
        return np.sqrt(2 * max(llr, 0) / self.dispersion), share

    def planted(self, rng):
        """The means with a block in them, and the block."""
        while True:
            box = random_box(rng, SHAPE, SIDES)

            def raised(risk, box=box):
                mean = self.mean.copy()
                mean[box] *= risk
                return (
                    np.minimum(mean, self.model.trials) if self.model.name == "binomial" else mean
                )

            def shortfall(risk, box=box):
                z, share = self.z(raised(risk, box), box)
                return z - penalty(share) - 4

            # A place with too few people cannot hold so strong a block at any risk.
            risks = [2.0**k for k in range(1, 12)] if self.mean[box].any() else []
            if enough := [risk for risk in risks if shortfall(risk) > 0]:
                return raised(optimize.brentq(shortfall, 1, enough[0], rtol=1e-4)), box


def poisson(rng, mean):
    return rng.poisson(mean)


def binomial(trials):
    return lambda rng, mean: rng.binomial(trials.astype(int), mean / np.maximum(trials, 1))


def threefold(rng, mean):
    return rng.poisson(rng.gamma(mean / 2, 2))


def gamma(shape):
    return lambda rng, mean: rng.gamma(shape, mean / shape)


ESTIMATED = {"dispersion": "estimate"}
CASES = {
    "Poisson, known, mean 2": Case(geoscan.Poisson(expected=2.0), 2 * EVEN, poisson),
    "Poisson, sparse and uneven": Case(geoscan.Poisson(population=UNEVEN), 0.1 * UNEVEN, poisson),
    "Binomial, sparse and uneven": Case(geoscan.Binomial(PEOPLE), 0.005 * PEOPLE, binomial(PEOPLE)),
    "Binomial, one trial a cell": Case(geoscan.Binomial(1), 0.2 * EVEN, binomial(EVEN)),
    "Gamma, shape 1": Case(geoscan.Gamma(), 5 * EVEN, gamma(1.0)),
    "Gamma, shape 4": Case(geoscan.Gamma(4.0), 5 * EVEN, gamma(4.0)),
    "Permutation, mean 2": Case(geoscan.Permutation(), 2 * WAVE * EVEN, poisson),
    "Permutation, sparse and uneven": Case(geoscan.Permutation(), 0.1 * WAVE * UNEVEN, poisson),
    "Permutation, in strata": Case(geoscan.Permutation(WEEKEND), WAVE * HABITS, poisson),
    "dispersion 3, given": Case(geoscan.Poisson(dispersion=3.0), 2 * EVEN, threefold, 3.0),
    "dispersion 3, estimated": Case(geoscan.Poisson(**ESTIMATED), 2 * EVEN, threefold, 3.0, 0.07),
    "dispersion 3, estimated, sparse and uneven": Case(
        geoscan.Poisson(population=UNEVEN, **ESTIMATED), 0.2 * UNEVEN, threefold, 3.0, 0.07
    ),
}


def main():
    study = Study(__doc__, 1000, "model and data", "alarms", "power", "warns", "with a block")
    for name, case, rng in study.rows(CASES):

        def scan(mean, seed, case=case, rng=rng):
            data = xr.DataArray(case.draw(rng, mean), dims=("time", "y", "x"))
            return study.identify(data, case.model, n_sim=59, seed=seed, max_blocks=1, cache=False)

        nulls = (scan(case.mean, seed) for seed in range(study.runs))
        alarms, warns = np.mean([(b.sizes["block"], "warnings" in b.attrs) for b in nulls], axis=0)
        outcomes = []
        for seed in range(max(study.runs // 4, 1)):
            mean, box = case.planted(rng)
            blocks = scan(mean, seed)
            outcomes.append((found(blocks, box), "warnings" in blocks.attrs))
        power, warns_planted = np.mean(outcomes, axis=0)
        if case.most is None:
            level = abs(alarms - 0.05) <= study.margin(0.05)
        else:
            level = alarms <= case.most
        study.report(level and power >= 0.8, name, alarms, power, warns, warns_planted)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

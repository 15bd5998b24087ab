"""How often a model's checks warn of simulated data that follows it, with and without a block.

The data is 48 monthly steps of 10 x 10, and the block 6 x 6 x 3. A row is met if neither share is
more than three standard errors over 3%. With the default runs, 6% would pass about 3 times in 100.
"""

import sys

import numpy as np
import xarray as xr

from geoscan import Binomial, Gamma, Gaussian, Permutation, Poisson, Robust

from study import Study

SHAPE = (48, 10, 10)
TIME = xr.date_range("2001", periods=SHAPE[0], freq="MS")
MOST_WARNINGS = 0.03
MODELS = {
    "Gaussian": (Gaussian(), lambda rng, up: rng.normal(2 * up)),
    "Gaussian, known": (Gaussian(0, 1, "none"), lambda rng, up: rng.normal(2 * up)),
    "Robust": (Robust(), lambda rng, up: rng.standard_cauchy(SHAPE) + 2 * up),
    "Poisson": (Poisson(), lambda rng, up: rng.poisson(2 + 6 * up)),
    "Permutation": (Permutation(), lambda rng, up: rng.poisson(2 + 6 * up)),
    "Binomial": (Binomial(10), lambda rng, up: rng.binomial(10, 0.2 + 0.4 * up)),
    "Gamma": (Gamma(), lambda rng, up: rng.gamma(1, 1 + 4 * up)),
}


def warns(study, values, model):
    data = xr.DataArray(values, {"time": TIME}, ("time", "y", "x"))
    return "warnings" in study.identify(data, model, n_sim=0, top=1).attrs


def main():
    study = Study(__doc__, 1000, "model", "warns", "with a block")
    block = np.zeros(SHAPE)
    block[12:18, 3:9, 3:6] = 1
    for name, (model, draw), rng in study.rows(MODELS):
        shares = [
            np.mean([warns(study, draw(rng, up), model) for _ in range(study.runs)])
            for up in (0 * block, block)
        ]
        study.report(max(shares) <= MOST_WARNINGS + study.margin(MOST_WARNINGS), name, *shares)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

"""What short simulations give, judged by one long simulation of a 26 x 12 x 12 grid.

"Fit" is the tail-fitted p-value from 999 replicates over the true one. "Shortcut" is the true
false alarm rate of the critical value from the replicates that very large grids get. Each is the
mean, with the 5th and 95th percentiles over simulations.
"""

import sys

import numpy as np

import geoscan
from geoscan.scan.calibration import SHORTCUT_REPLICATES, MonteCarlo, fit_tail

from study import Study

SHAPE = (26, 12, 12)
MODELS = {
    "Gaussian": (geoscan.Gaussian(correlation="none"), lambda rng: rng.standard_normal(SHAPE)),
    "Poisson, mean 0.5": (geoscan.Poisson(), lambda rng: rng.poisson(0.5, SHAPE)),
}


def summary(values, form):
    low, high = np.quantile(values, [0.05, 0.95])
    return f"{np.mean(values):{form}} ({low:{form}} to {high:{form}})"


def main():
    study = Study(__doc__, 200_000, "model", "fit at p = 0.001", "fit at p = 0.0001", "shortcut")
    for name, (model, draw), rng in study.rows(MODELS):
        maxima = study.identify(draw(rng), model, n_sim=study.runs, cache=False).null_maxima

        def cut(size, maxima=maxima):
            return maxima[: len(maxima) // size * size].reshape(-1, size)

        ratios = [
            [fit_tail(short)(score) / np.mean(maxima >= score) for short in cut(999)]
            for score in np.quantile(maxima, [0.999, 0.9999])
        ]
        levels = [
            np.mean(maxima > MonteCarlo(short, 0.05).critical_value)
            for short in cut(SHORTCUT_REPLICATES)
        ]
        met = 0.035 <= np.mean(levels) <= 0.065 and np.mean(ratios, axis=1).min() >= 1
        study.report(met, name, *(summary(each, ".1f") for each in ratios), summary(levels, ".1%"))
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

"""Power of the default search in simulated 52 x 48 x 48 white noise, for z = penalty + 2.

Power is the share of runs with a significant block. The reference rows come from a separate
NumPy implementation with two widths per doubling.
"""

import math
import sys

import geoscan

from study import Study, penalty, random_box

SHAPE = (52, 48, 48)
SIDES = [(1, 1, 1), (3, 3, 3), (5, 7, 11), (13, 19, 21), (27, 29, 23)]
REFERENCE = {"kou": [0.56, 0.65, 0.50, 0.59, 0.67], "balanced": [0.88, 0.72, 0.43, 0.55, 0.69]}


def main():
    study = Study(__doc__, 600, "penalty, block", "power", "reference")
    model = geoscan.Gaussian(0, 1, correlation="none")
    rows = {
        f"{name}, {' x '.join(map(str, sides))}": (name, sides, reference)
        for name, references in REFERENCE.items()
        for sides, reference in zip(SIDES, references, strict=True)
    }
    for row, (name, sides, reference), rng in study.rows(rows):
        size, hits = math.prod(sides), 0
        shift = (penalty(size / math.prod(SHAPE)) + 2) / math.sqrt(size)
        for _ in range(study.runs):
            field = rng.standard_normal(SHAPE)
            field[random_box(rng, SHAPE, sides)] += shift
            blocks = study.identify(field, model, penalty=name, max_blocks=1, n_sim=4999)
            hits += blocks.sizes["block"]
        study.report(hits / study.runs >= reference - 0.05, row, hits / study.runs, reference)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

"""Power of the default search in simulated 52 x 48 x 48 white noise, for z = penalty + 2.

Power is the share of runs whose best block is significant and overlaps the planted one. The
reference comes from a separate NumPy implementation with two widths per doubling.
"""

import math
import sys

import geoscan

from study import Study, found, penalty, random_box

SHAPE = (52, 48, 48)
SIDES = [(1, 1, 1), (3, 3, 3), (5, 7, 11), (13, 19, 21), (27, 29, 23)]
REFERENCE = {"kou": [0.56, 0.65, 0.50, 0.59, 0.67], "balanced": [0.88, 0.72, 0.43, 0.55, 0.69]}


def main():
    study = Study(__doc__, 600, "penalty, block", "power", "significant anywhere", "reference")
    model = geoscan.Gaussian(0, 1, correlation="none")
    rows = {
        f"{name}, {' x '.join(map(str, sides))}": (name, sides, reference)
        for name, references in REFERENCE.items()
        for sides, reference in zip(SIDES, references, strict=True)
    }
    for row, (name, sides, reference), rng in study.rows(rows):
        size, hits, significant = math.prod(sides), 0, 0
        shift = (penalty(size / math.prod(SHAPE)) + 2) / math.sqrt(size)
        for _ in range(study.runs):
            field, box = rng.standard_normal(SHAPE), random_box(rng, SHAPE, sides)
            field[box] += shift
            blocks = study.identify(field, model, penalty=name, max_blocks=1, n_sim=4999)
            hits += found(blocks, box)
            significant += blocks.sizes["block"]
        power = hits / study.runs
        study.report(power >= reference - 0.05, row, power, significant / study.runs, reference)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

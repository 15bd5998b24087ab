"""False alarms and the recovery of planted blocks, on simulated 26 x 16 x 16 grids."""

import math
import sys

import numpy as np

import geoscan

from study import Study, boxes_of, penalty, random_box

SHAPE = (26, 16, 16)
WHITE = geoscan.Gaussian(0, 1, correlation="none")
N_SIM = 9999
NULLS = {
    "Gaussian, known": (WHITE, lambda rng: rng.standard_normal(SHAPE)),
    "Gaussian, estimated": (geoscan.Gaussian(), lambda rng: rng.normal(10, 3, SHAPE)),
    "Poisson, mean 0.05": (geoscan.Poisson(expected=0.05), lambda rng: rng.poisson(0.05, SHAPE)),
}
FIVE = [
    np.s_[1:4, 1:4, 1:4],
    np.s_[2:6, 11:15, 10:13],
    np.s_[11:14, 6:9, 6:10],
    np.s_[20:25, 1:3, 11:15],
    np.s_[22:24, 12:15, 1:4],
]


def planted(rng, boxes):
    """White noise with blocks whose z is their penalty + 8."""
    field = rng.standard_normal(SHAPE)
    for box in boxes:
        size = field[box].size
        field[box] += (penalty(size / field.size) + 8) / math.sqrt(size)
    return field


def main():
    study = Study(__doc__, 2000, "case", "share of runs", "target")
    for name, (model, draw), rng in study.rows(NULLS):
        alarms = np.mean(
            [
                study.identify(draw(rng), model, n_sim=N_SIM).sizes["block"] > 0
                for _ in range(study.runs)
            ]
        )
        ties = model.name == "poisson" and alarms < 0.05
        met = ties or abs(alarms - 0.05) <= study.margin(0.05)
        study.report(met, f"false alarms: {name}", alarms, "0.05")
    for name, boxes, rng in study.rows({"exactly one block": None, "all of five blocks": FIVE}):
        successes = []
        for _ in range(max(study.runs // 4, 1)):
            truth = boxes or [random_box(rng, SHAPE, rng.integers(1, 9, 3))]
            blocks = boxes_of(study.identify(planted(rng, truth), WHITE, n_sim=N_SIM))
            matched = all(any(geoscan.similarity(a, b) > 0.5 for b in blocks) for a in truth)
            successes.append(matched and (boxes is not None or len(blocks) == 1))
        study.report(np.mean(successes) >= 0.9, name, np.mean(successes), "0.90")
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

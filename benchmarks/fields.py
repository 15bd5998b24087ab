"""False alarms and power on twins of real fields, and on real differences of climate runs.

A twin is simulated noise with a real field's patterns (see twins.py). The job is
anomalies(trend=True) and then identify() at alpha 0.05, with 19 replicates and a seed of its own
each run, or 79 where it counts power. Alarms count whether or not the scan warns. The block is 4
steps by a fifth of each side, at a true z of its penalty + 4, and is found if the best block is
significant and overlaps it. Power is measured on a quarter as many runs, and so is each
field's part in the rows of other drivers.

The rows "after a reference" take the first half of a twin without its trend as the reference, and
those with a "given mean" scan such a twin as it is, with Gaussian(mean=0). Their block lasts from
the reference, or the start, to the end, and is two standard deviations high.
"""

import functools
import itertools
import sys
import warnings

import numpy as np

import geoscan

from study import Study, boxes_of, found
from twins import BOUNDED, DRIVERS, FIELDS, SHAPED, bounded, monsoon, shared, twin_of

#: The fields whose power counts, and the least mean and single power for them.
FIVE, MEAN_POWER, LEAST_POWER = list(FIELDS)[:5], 0.85, 0.6
MOST_ALARMS, MOST_REAL_ALARMS = 0.08, 0.12
REAL = "real: differences of two pcm_ensemble members"
SIMULATED = {"daily monsoon rain, not a twin": monsoon}
SIMULATED |= {f"{kind}, not a twin": functools.partial(bounded, kind=kind) for kind in BOUNDED}
LASTING = {"the five, after a reference": False, "the five, given mean": True}


def lasting(study, name, rng, run, given, height):
    """Whether the best block is significant and, if a shift is planted, is a long one on it."""
    twin = twin_of(name, list(DRIVERS)[run % len(DRIVERS)])
    field, box = twin.noise(rng)
    half = len(field) // 2
    box = slice(0 if given else half, len(field)), *box[1:]
    field[box] += height
    if not given:
        field = field.blockscan.anomalies(reference=(None, field.time.values[half - 1]))
    model = geoscan.Gaussian(mean=0 if given else None)
    blocks = study.identify(field, model, max_blocks=1, n_sim=19, seed=run, cache=False)
    return any(not height or geoscan.similarity(box, each) > 0.3 for each in boxes_of(blocks))


def main():
    study = Study(__doc__, 200, "field", "runs", "alarms", "warns", "local", "power")

    def job(field, run, n_sim=19):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", geoscan.AssumptionWarning)
            scores = field.blockscan.anomalies(trend=True)
        return study.identify(scores, "auto", max_blocks=1, n_sim=n_sim, seed=run, cache=False)

    def tally(fields, n_sim=19):
        results = (job(field, run, n_sim) for run, field in enumerate(fields))
        rows = [(r.sizes["block"], "warnings" in r.attrs, r.noise == "local") for r in results]
        return len(rows), *np.mean(rows, axis=0).tolist()

    powers, quarter = [], -(-study.runs // 4)
    for row, name, rng in study.rows({f"{name}, AR(1)": name for name in FIELDS | SHAPED}):
        twin, power = twin_of(name), ""
        runs, alarms, *shares = tally(twin.draw(rng)[0] for _ in range(study.runs))
        if name in FIVE:
            planted = (twin.draw(rng, excess=4) for _ in range(quarter))
            hits = [found(job(field, run, 79), box) for run, (field, box) in enumerate(planted)]
            powers.append(power := float(np.mean(hits)))
        met = alarms <= MOST_ALARMS and (power == "" or power >= LEAST_POWER)
        study.report(met, row, runs, alarms, *shares, power)
    if len(powers) == len(FIVE):
        mean = float(np.mean(powers))
        study.report(mean >= MEAN_POWER, "mean of the five", "", "", "", "", mean)
    for row, kind, rng in study.rows({f"the five, {kind}": kind for kind in list(DRIVERS)[1:]}):
        twins = (twin_of(name, kind).draw(rng)[0] for name in FIVE for _ in range(quarter))
        runs, alarms, *shares = tally(twins)
        study.report(alarms <= MOST_ALARMS, row, runs, alarms, *shares, "")
    for row, draw, rng in study.rows(SIMULATED):
        runs, alarms, *shares = tally(draw(rng) for _ in range(study.runs))
        study.report(alarms <= MOST_ALARMS, row, runs, alarms, *shares, "")
    for row, given, rng in study.rows(LASTING):
        alarms, power = (
            float(
                np.mean(
                    [lasting(study, FIVE[run % 5], rng, run, given, height) for run in range(runs)]
                )
            )
            for height, runs in ((0, study.runs), (2, quarter))
        )
        study.report(alarms <= MOST_ALARMS, row, study.runs, alarms, "", "", power)
    for row, members, _ in study.rows({REAL: "fields/pcm_ensemble.nc"}):
        pairs = itertools.permutations(
            shared(members, "tas").drop_vars("member", errors="ignore"), 2
        )
        runs, alarms, *shares = tally((a - b for a, b in pairs), 199)
        study.report(alarms <= MOST_REAL_ALARMS, row, runs, alarms, *shares, "")
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

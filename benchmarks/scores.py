"""The upper tail of the scores of anomalies(trend=True), on twins of real fields.

Each figure is how often scores pass 3, over how often normal ones do: in the whole twin, and in
the third of its cells and months with the least variance and the third with the most. A row is met
if all three are within a factor of 1.5. The last is the same for the whole twin with both
options off.
"""

import sys

import numpy as np
from scipy import special

from study import Study
from twins import twin_of

NAMES = ("gpcp_australia", "ipsl_diff", "sst_pacific", "eobs_saar rr")
EDGE, FACTOR = 3, 1.5


def main():
    study = Study(__doc__, 10, "twin of", "all", "quiet", "noisy", "options off")
    for name, _, rng in study.rows(dict.fromkeys(NAMES)):
        twin, shares = twin_of(name), []
        std = twin.field.groupby("time.month").std().sel(month=twin.field.time.dt.month).values
        low, high = np.nanquantile(std, [1 / 3, 2 / 3])
        for _ in range(study.runs):
            data, _ = twin.draw(rng)
            scores = data.blockscan.anomalies(trend=True).values
            plain = data.blockscan.anomalies(trend=True, spread=False, transform=False).values
            parts = scores, scores[std < low], scores[std > high], plain
            shares.append([(part > EDGE).sum() / np.isfinite(part).sum() for part in parts])
        ratios = np.mean(shares, axis=0) / special.ndtr(-EDGE)
        study.report((np.abs(np.log(ratios[:3])) < np.log(FACTOR)).all(), name, *ratios.tolist())
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

"""Power of a joint scan beside the plain sum of likelihood ratios, on the same simulated cases.

Four streams of 600 cases fall among the 245 counties of neast_benchmark, in the folder that
GEOSCAN_TEST_DATA names. A cluster is the 12 counties nearest to a random one, with an excess of
some times the root of its expected count in some streams. The plain sum is SaTScan's: over circles
of up to half the population, of the log likelihood ratios of the streams in excess.
"""

import dataclasses
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import xlogy

import geoscan
from geoscan.core.domain import Points
from geoscan.core.sites import Sites
from geoscan.core.source import Source
from geoscan.kernels.spec import LANES
from geoscan.models.context import Context
from geoscan.scan.calibration import TIE, MonteCarlo
from geoscan.scan.engine import axes_of
from geoscan.scan.options import Options
from geoscan.scan.streams.family import Joint
from geoscan.scan.streams.noise import StreamNoise
from geoscan.scan.streams.pools import Pools

from study import Study

STREAMS, CASES, COUNTIES, ALPHA, REPLICATES = 4, 600, 12, 0.05, 9999
#: The streams with an excess, its size, and what the gain in power must be above.
ROWS = {
    "none (false alarms)": (0, 0, None),
    "one": (1, 5, 0),
    "two": (2, 3.5, -0.02),
    "four": (4, 2.5, -0.02),
}
#: So many draws of each row also go through identify, which must give the same scores.
CHECKED = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Given(StreamNoise):
    """Puts batches of given counts, less their expectation, in the place of replicates."""

    batches: object

    def draw(self, rng, out):
        out[:] = next(self.batches)


def joint_scan(shares, points, **keywords):
    """Return what gives the best score of each draw, (draws, streams, counties), and its null.

    The null depends on the totals alone, so one long calibration serves every draw.
    """
    domain = Points(shares.shape, ("place",), (False,), sites=Sites(points, on_sphere=False))
    field = geoscan.Poisson(population=shares).fit(Source.of(CASES * shares), Context(domain))
    pools, options = Pools([field] * STREAMS), Options(**keywords)
    family = Joint(pools.field(pools.live), domain, axes_of(domain, (1,), options), options, pools)
    replicates = family.replicates(family.rule(), 0)

    def scores(draws):
        excess = np.resize(
            draws - CASES * shares, (-(-len(draws) // LANES), LANES, *draws.shape[1:])
        )
        given = Given(pools.noise.nulls, pools.noise.weights, iter(np.moveaxis(excess, 1, -1)))
        scan = dataclasses.replace(replicates, noise=given).start(np.zeros(1, np.uint8))
        return scan([None] * len(excess))[: len(draws), 0]

    return scores, family.simulate(family.rule(), range(REPLICATES), 0)[:, 0]


def plain_sum(shares, nearest):
    """The same for SaTScan's statistic."""
    inside = shares[nearest].cumsum(axis=1)
    allowed = inside <= 0.5
    expected, cases = CASES * inside[allowed][:, None], np.arange(CASES + 1)
    ratios = xlogy(cases, cases / expected) + xlogy(
        CASES - cases, (CASES - cases) / (CASES - expected)
    )
    table = np.where(cases > expected, ratios, 0).astype(np.float32)
    rows = np.arange(len(table)) * table.shape[1]

    def scores(draws):
        return np.array(
            [
                sum(table.take(rows + each[nearest].cumsum(axis=1)[allowed]) for each in draw).max()
                for draw in draws
            ]
        )

    null = np.random.default_rng(0).multinomial(CASES, shares, (REPLICATES, STREAMS))
    return scores, scores(null)


def planted(rng, shares, nearest, streams, size):
    chances, inside = np.tile(shares, (STREAMS, 1)), rng.choice(nearest)[:COUNTIES]
    usual = shares[inside].sum()
    raised = usual + size * np.sqrt(usual / CASES)
    chances[:streams] *= (1 - raised) / (1 - usual)
    chances[:streams, inside] = shares[inside] * raised / usual
    return rng.multinomial(CASES, rng.permutation(chances))


def main():
    study = Study(__doc__, 2000, "streams", "plain sum", "joint", "gain", "on circles", "gain")
    counties = pd.read_csv(Path(os.environ["GEOSCAN_TEST_DATA"]) / "neast_benchmark/counties.csv")
    shares = counties.population.to_numpy() / counties.population.sum()
    points = counties[["y", "x"]].to_numpy(float)
    nearest = np.linalg.norm(points - points[:, None], axis=2).argsort(axis=1)
    searches = [{}, {"shape": "circle"}]
    methods = [plain_sum(shares, nearest)]
    methods += [joint_scan(shares, points, threads=study.threads, **each) for each in searches]
    coords = {name: ("place", counties[name]) for name in ("y", "x", "population")}

    for name, (streams, size, goal), rng in study.rows(ROWS):
        draws = np.array([planted(rng, shares, nearest, streams, size) for _ in range(study.runs)])
        scores = [score(draws) for score, _ in methods]
        for draw, score in zip(draws[:CHECKED], scores[1], strict=False):
            data = xr.DataArray(draw, coords, ("stream", "place"))
            best = study.identify(data, "auto", joint="stream", top=1, n_sim=0).search_score[0]
            np.testing.assert_allclose(best, score, atol=1e-6)
        plain, *ours = (
            each - TIE > MonteCarlo(null, ALPHA).critical_value
            for each, (_, null) in zip(scores, methods, strict=True)
        )
        cells, met = [plain.mean()], True
        for alarms in ours:
            gains = alarms - plain.astype(float)
            cells += [alarms.mean(), f"{gains.mean():+.3f} +- {gains.std() / study.runs**0.5:.3f}"]
            margin = 3 * np.sqrt(ALPHA * (1 - ALPHA) * (1 / study.runs + 1 / REPLICATES))
            met &= abs(alarms.mean() - ALPHA) <= margin if goal is None else gains.mean() > goal
        study.report(met, name, *cells)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

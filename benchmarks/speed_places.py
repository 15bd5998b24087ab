"""Speed of scans of 3,100 simulated places, as ratios measured in this run. Run it alone.

Jobs are uncached and run every one of 999 replicates, on two threads; NumPy runs on one.
"""

import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

import geoscan
from geoscan.scan.windows import chains

from globes import in_child
from study import peak_bytes

PLACES, REPLICATES = 3100, 999


def counties(weeks=0):
    """Cases in places as uneven, and as unevenly spread, as the counties of a large country."""
    rng = np.random.default_rng(0)
    people = np.ceil(rng.lognormal(10.2, 1.4, PLACES))
    coords = {
        "place": np.arange(PLACES).astype(str),
        "lat": ("place", 25 + 24 * rng.beta(2, 2, PLACES)),
        "lon": ("place", -125 + 58 * rng.beta(3, 2, PLACES)),
        "population": ("place", people),
    }
    if not weeks:
        return xr.DataArray(rng.poisson(people * 1e-4), coords, "place")
    coords["time"] = pd.date_range("2021-01-04", periods=weeks, freq="7D")
    return xr.DataArray(rng.poisson(people * 1e-5, (weeks, PLACES)), coords, ("time", "place"))


def timed(cases, model, **options):
    """The seconds that one job takes, the listing of its windows included, and its result."""
    chains._recent.clear()
    start = time.perf_counter()
    blocks = geoscan.identify(
        cases, model, threads=2, cache=False, shortcut=False, progress=False, **options
    )
    return time.perf_counter() - start, blocks


def numpy_circles(cases, replicates):
    """Scan the same circles in NumPy. Returns the seconds for 999 replicates, and the best z.

    Only some replicates are run, and their time is scaled up.
    """
    start = time.perf_counter()
    lat, lon = np.radians([cases.lat, cases.lon])
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    shares, total = cases.population.values / float(cases.population.sum()), int(cases.sum())
    order = np.argsort(-points @ points.T, axis=1)
    inside = shares[order].cumsum(axis=1)
    order = order[:, : (inside <= 0.5).sum(axis=1).max()]
    inside = inside[:, : order.shape[1]]
    # Everything that does not depend on the draw is worked out once, logarithms of counts too.
    expected = np.where(inside <= 0.5, total * inside, np.inf)
    inside = np.minimum(inside, 0.5)
    slope, offset = np.log(inside / (1 - inside)), total * np.log1p(-inside)
    counts = np.arange(total + 1)
    entropy = counts * np.log(np.maximum(counts, 1) / total)
    entropy = entropy + entropy[::-1]

    def best(values):
        ratios = []
        for rows in (slice(at, at + 32) for at in range(0, PLACES, 32)):
            found = values[order[rows]].cumsum(axis=1)
            llr = entropy[found] - found * slope[rows] - offset[rows]
            ratios.append(llr.max(where=found > expected[rows], initial=0))
        return max(ratios)

    z = np.sqrt(2 * best(cases.values))
    prepared, rng = time.perf_counter(), np.random.default_rng(0)
    for _ in range(replicates):
        best(rng.multinomial(total, shares))
    return prepared - start + (time.perf_counter() - prepared) * REPLICATES / replicates, z


def weekly():
    """The seconds and the peak bytes of a prospective permutation scan of 52 weeks."""
    cases = counties(weeks=52)
    return timed(cases, "permutation", prospective=True)[0], peak_bytes()


def rows(repeats=1):
    """Yield each row's job, figure, reference, its figure, and keywords for targets and units."""
    cases = counties()
    runs = [timed(cases, "poisson", shape="circle", top=1) for _ in range(repeats)]
    circles, (plain, z) = min(seconds for seconds, _ in runs), numpy_circles(cases, 20)
    np.testing.assert_allclose(runs[0][1].z, z)
    yield "NumPy's scan of the circles of 3,100 places", plain, "geoscan", circles, {"least": 20}
    default = min(timed(cases, "poisson", top=1)[0] for _ in range(repeats))
    yield "3,100 places, default windows", default, "circles", circles, {"most": 8}
    seconds, peak = in_child(weekly)
    job = "3,100 places by 52 weeks, permutation, prospective"
    yield job, seconds, "circles without time", circles, {}
    yield f"{job}: peak memory", peak / 1e6, "its data", PLACES * 52 * 8 / 1e6, {"unit": "MB"}
    years = counties(weeks=260)
    ours, theirs = (timed(years, model)[0] for model in ("negative_binomial", "permutation"))
    yield "3,100 places by 260 weeks, NegativeBinomial", ours, "Permutation", theirs, {"most": 2}


def main():
    print("| job | measured | against | measured | ratio | met |\n" + "|---" * 6 + "|")
    misses = 0
    for job, measured, against, reference, how in rows():
        ratio, unit = measured / reference, how.get("unit", "s")
        met = how.get("least", 0) <= ratio <= how.get("most", np.inf)
        misses += not met
        figures = f"{measured:.3g} {unit} | {against} | {reference:.3g} {unit} | {ratio:.3g}"
        print(f"| {job} | {figures} | {'yes' if met else 'NO'} |", flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())

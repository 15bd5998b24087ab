"""How well footprints, probabilities and the reach describe simulated clusters of counties.

The clusters are those of benchmarks/places.py: 15 compact and 11 irregular ones among 245 counties,
each drawn so many times with 600 or 6,000 cases. The counties have their positions alone, or their
boundaries from neast_breast_cancer. Only the scans with a significant block count.

"Blocks" and "footprints" are mean similarities with the true cluster, by population. The rest is
for the best block: the share of runs with the truth between core and reach at level 0.9, the median
size of the reach over the truth's, and in each fifth of the scale of probability, the share of the
places that were in the cluster less their mean probability, with how many there were. A fifth with
under 100 is not judged.
"""

import itertools
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import geoscan

from study import Study, tally, worst_error

LEVEL, LEAST_SIMILARITY, MOST_LOSS, MOST_ERROR = 0.9, 0.92, 0.03, 0.1
ROWS = {
    f"{kind}, {cases:,} cases, {known}": (kind, cases, known)
    for cases, kind, known in itertools.product(
        (6000, 600), ("irregular", "compact"), ("boundaries", "positions")
    )
}


def read(folder):
    """The counties with their boundaries, and the clusters."""
    counties = pd.read_csv(folder / "neast_benchmark" / "counties.csv")
    shapes = folder / "neast_breast_cancer" / "counties.geojson"
    mapped = geoscan.places(
        counties, place="id", count="breast_cancer_deaths", population="population", geo=shapes
    ).sel(place=counties.id.to_numpy())
    plane = {name: ("place", counties[name].to_numpy()) for name in "yx"}
    clusters = pd.read_csv(folder / "neast_benchmark" / "clusters.csv")
    return mapped.drop_vars("expected").assign_coords(plane), clusters


def trial(study, rng, counties, cluster, cases):
    """One run's figures and the tally of its probabilities, or None if nothing was found."""
    people, true = counties.population.values, np.isin(counties.place, cluster.members.split())
    weights = people * np.where(true, cluster.relative_risk, 1)
    data = counties.copy(data=rng.multinomial(cases, weights / weights.sum()))
    blocks = study.identify(data, "poisson", n_sim=99)
    if not blocks.sizes["block"]:
        return None
    masks = (data.blockscan.mask(blocks, footprint=each).values for each in (False, True))
    alike = [people[each & true].sum() / np.sqrt(people @ each * (people @ true)) for each in masks]
    edges = data.blockscan.uncertainty(blocks, 0, LEVEL)
    between = bool((edges.core <= true).all() and (true <= edges.reach).all())
    return (*alike, between, int(edges.reach.sum()) / true.sum()), tally(edges.probability, true)


def main():
    columns = "runs", "blocks", "footprints", "between", "reach", "errors of probability"
    study = Study(__doc__, 20, "clusters", *columns)
    mapped, clusters = read(Path(os.environ["GEOSCAN_TEST_DATA"]))
    compact = clusters.cluster.str.match("rural|mixed|urban")
    for name, (kind, cases, known), rng in study.rows(ROWS):
        unknown = ["boundary", "area_km2", "lat", "lon"] if known == "positions" else []
        trials = [
            trial(study, rng, mapped.drop_vars(unknown), cluster, cases)
            for cluster in clusters[compact == (kind == "compact")].itertuples()
            for _ in range(study.runs)
        ]
        figures, tallies = map(np.array, zip(*filter(None, trials), strict=True))
        blocks, footprints, between, _ = figures.mean(axis=0).tolist()
        tallies = tallies.sum(axis=0)
        if kind == "compact":
            alike = footprints >= blocks - MOST_LOSS
        else:
            alike = cases < 6000 or footprints >= LEAST_SIMILARITY
        met = alike and between >= LEVEL and abs(worst_error(tallies)) <= MOST_ERROR
        listed = ", ".join(f"{error / max(n, 1):+.2f} ({n:,.0f})" for n, error in tallies.T)
        reach = f"{np.median(figures[:, -1]):.1f}"
        study.report(met, name, len(figures), blocks, footprints, between, reach, listed)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

"""How often a backtest's 90% nowcast interval holds the final count, on real reporting triangles.

Each step is nowcast from what had been reported by its end. Steps whose count is not final yet are
left out. Widths and errors are sums over the steps, as shares of the sum of the final counts. A
row is met if the interval holds in 80% of the steps, counting those without a nowcast as missed,
and the estimate is closer than the count so far.

GEOSCAN_TEST_DATA names the folder of the records.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geoscan

from study import Study

#: A quarter of a year of weeks comes before the first that is judged.
WARM_UP = 13
#: Endemic nowcasts from the whole record. Every other model does so from its window, whatever its
#: scan finds, so that is made as cheap as it can be; and it is still too slow for all the regions.
MODELS = {"endemic": {}, "poisson": {"recurrence": 2, "warm_up": WARM_UP, "n_sim": 1}}
#: The column of week -1 is the first that is published.
RESPINOW = {f"value_{week}w": week + 1 for week in range(-1, 11)} | {"value_>10w": 12}


def records(folder):
    """By name, some series with delays."""
    delays = {f"delay_{week}": week for week in range(11)}
    path = folder / "salmonella_delays/triangle.csv"
    found = {"Salmonella": [geoscan.places(path, time="onset_week", reported=delays)]}
    for disease in ("influenza", "pneumococcal"):
        table = pd.read_csv(folder / f"respinow/reporting_triangle-{disease}.csv")
        whole, *parts = (
            geoscan.places(rows, time="date", reported=RESPINOW)
            for _, rows in table.groupby(["location", "age_group"])
        )
        found[f"{disease}, Germany"] = [whole]
        found[f"{disease}, {len(parts)} regions and ages"] = parts
    path = folder / "hus_2011/cases.csv"
    found["HUS, daily"] = [geoscan.places(path, time="hospitalised", reported="reported")]
    return found


def replay(cases, model, *, final):
    """For each step: the estimate, its interval, the count at its end and the final count."""
    past = geoscan.backtest(cases, model, **MODELS[model])
    triangle = cases.sel(time=past["time"]).values[:, 0]
    nowcast = [past[name].values for name in ("nowcast", "nowcast_low", "nowcast_high")]
    total = (np.nansum if final else np.sum)(triangle, axis=1)
    return np.column_stack([*nowcast, triangle[:, 0], total])[np.isfinite(total)]


def main():
    if "GEOSCAN_TEST_DATA" not in os.environ and "--help" not in sys.argv:
        sys.exit("Set GEOSCAN_TEST_DATA to the folder of the records.")
    warnings.simplefilter("ignore", UserWarning)
    columns = ("model", "steps", "no nowcast", "held", "width", "error", "error so far")
    study = Study(__doc__, 1, "record", *columns)
    for name, series, _ in study.rows(records(Path(os.environ["GEOSCAN_TEST_DATA"]))):
        closed = name.startswith("HUS")  # a list of 60 days, all final, too short for Endemic
        for model in ["endemic"] * (not closed) + ["poisson"] * (len(series) == 1):
            rows = np.concatenate([replay(each, model, final=closed) for each in series])
            refused = np.isnan(rows[:, 0])
            estimate, low, high, so_far, final = rows[~refused].T
            held = ((low <= final) & (final <= high)).sum() / len(rows)
            width, error, plain = (
                np.abs(each).sum() / final.sum()
                for each in (high - low, estimate - final, so_far - final)
            )
            met = held >= 0.8 and error < plain
            study.report(met, name, model, len(rows), refused.sum(), held, width, error, plain)
    return study.misses


if __name__ == "__main__":
    sys.exit(main())

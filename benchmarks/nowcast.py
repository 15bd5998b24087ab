"""How often the nowcast's 90% interval holds the final count, on real reporting triangles.

Each step is nowcast from what had been reported by its end, and again 1 and 3 steps later. Steps
whose count is not final yet are left out. Widths and errors are sums over the steps, as shares of
the sum of the final counts. A row is met if the interval holds in 80% of the steps and, at the
step's own end, the estimate is closer than the count so far.

GEOSCAN_TEST_DATA names the folder of the records.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from geoscan.models.nowcast import added_up, known_at, nowcast

from study import Study

LAGS = (0, 1, 3)
#: A quarter of a year of weeks comes before the first that is judged.
WARM_UP = 13


def records(folder):
    """By name, some triangles and the first step to judge."""
    salmonella = pd.read_csv(folder / "salmonella_delays/triangle.csv", index_col=0)
    found = {"Salmonella": ([salmonella.to_numpy(float)], WARM_UP)}
    for disease in ("influenza", "pneumococcal"):
        table = pd.read_csv(folder / f"respinow/reporting_triangle-{disease}.csv")
        whole, *parts = (
            rows.filter(like="value_").to_numpy(float)
            for _, rows in table.groupby(["location", "age_group"])
        )
        found[f"{disease}, Germany"] = ([whole], WARM_UP)
        found[f"{disease}, {len(parts)} regions and ages"] = (parts, WARM_UP)
    cases = pd.read_csv(folder / "hus_2011/cases.csv", parse_dates=[0, 1])
    day, reported = ((cases[name] - cases.hospitalised.min()).dt.days for name in cases)
    hus = np.zeros((day.max() + 1, (reported - day).max() + 1))
    np.add.at(hus, (day, reported - day), 1)
    found["HUS, daily"] = ([hus], reported.min())
    return found


def replay(triangle, first):
    """Over (step, lag): the estimate, its interval, the count so far and the final count."""
    final = triangle.sum(axis=1)
    for step in range(first, len(triangle)):
        known = known_at(triangle, step)
        columns = np.stack([*nowcast(known), added_up(known), final[: step + 1]], axis=1)
        yield columns[[step - lag for lag in LAGS]]


def main():
    if "GEOSCAN_TEST_DATA" not in os.environ and "--help" not in sys.argv:
        sys.exit("Set GEOSCAN_TEST_DATA to the folder of the records.")
    columns = ("steps later", "steps", "no nowcast", "held", "width", "error", "error so far")
    study = Study(__doc__, 1, "record", *columns)
    for name, (triangles, first), _ in study.rows(records(Path(os.environ["GEOSCAN_TEST_DATA"]))):
        steps = np.array([step for each in triangles for step in replay(each, first)])
        for lag, rows in zip(LAGS, steps.swapaxes(0, 1), strict=True):
            rows = rows[np.isfinite(rows[:, -1])]
            refused = np.isnan(rows[:, 0])
            estimate, low, high, so_far, final = rows[~refused].T
            held = ((low <= final) & (final <= high)).mean()
            width, error, plain = (
                np.abs(each).sum() / final.sum()
                for each in (high - low, estimate - final, so_far - final)
            )
            met = held >= 0.8 and (lag > 0 or error < plain)
            study.report(met, name, lag, len(rows), refused.sum(), held, width, error, plain)
    return study.misses


if __name__ == "__main__":
    sys.exit(main())

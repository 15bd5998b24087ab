"""What a block amounts to in plain terms: how large, how rare, and part of which event."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence

import numpy as np
import scipy
import xarray as xr

from geoscan.coords.axes import Axis
from geoscan.coords.layout import Layout
from geoscan.coords.time import dates
from geoscan.core.footprint import Footprint
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Mask
from geoscan.models import MODELS
from geoscan.result.events import event_numbers
from geoscan.result.extents import column
from geoscan.result.regions import Region

RETURN_PERIOD = (
    "The mean number of years between chance blocks at least as strong, anywhere in the scanned "
    "area."
)
SEARCH_BIAS = (
    "The search picks the block that stands out most, so the risk of a weak block is overstated "
    "and the truth may lie outside this interval, on the side of 1."
)
#: An event has no return period in a record of fewer years, or if it lasts more than one of so
#: many parts of it: its surrogates would then be made mostly of the event itself.
FEWEST_YEARS, PARTS = 2, 4
#: A record tells nothing of periods beyond this many times its length, so they stop there.
FURTHEST = 10
#: The convention of epidemiological reports.
CONFIDENCE = 0.95
#: From this shape on, a series gives the gamma quantiles to five figures, and a command is
#: spared the import of SciPy's special functions, which takes longer than a small scan.
SERIES_FROM = 20


def with_quantities(
    blocks: xr.Dataset,
    layout: Layout,
    regions: Sequence[Region],
    outlines: Sequence[Runs | None],
    anomalies: dict[str, xr.Variable],
) -> xr.Dataset:
    """Add to the result of scanning ``data`` its events, and the quantities that apply to it."""
    events = event_numbers(blocks, layout, regions, outlines)
    variables = {"event": column(events, "number shared by blocks that touch", np.int64)}
    variables |= anomalies | _return_periods(blocks, layout)
    if MODELS[blocks.attrs["model"]].counts:
        variables |= _risk_interval(blocks)
    return blocks.assign(variables)


def _return_periods(blocks: xr.Dataset, layout: Layout) -> dict[str, xr.Variable]:
    time, n_sim = layout.time, int(np.max(blocks.attrs["n_sim"]))
    if time is None or not n_sim or (steps := time.steps_per_year()) is None:
        return {}
    if "recurrence_interval" in blocks:
        periods = blocks["recurrence_interval"].values / steps
    else:
        # Of a block that every replicate beats, it is only known that such are common.
        chance = np.where(blocks["p_value"].values < 1, blocks["tail_p_value"].values, np.nan)
        periods = _years(time, steps) / -np.log1p(-chance)
    ranks = np.rint(blocks["p_value"].values * (n_sim + 1))
    return _period_columns(periods, (ranks <= 1) | (ranks > n_sim))


def catalogue_periods(
    layout: Layout, events: Sequence[tuple[float, Footprint]], n_sim: int
) -> dict[str, xr.Variable]:
    """Return the return periods of events, given how many of their like a record holds."""
    time, steps = layout.time, layout.domain.steps_per_year
    years = math.nan if time is None or steps is None else _years(time, steps)
    rates = np.array([rate for rate, _ in events])
    lengths = np.array([len(box.cells[0]) for _, box in events])
    supported = (years >= FEWEST_YEARS) & (PARTS * lengths <= layout.shape[0])
    least = max(1 / FURTHEST, 1 / (1 + n_sim))
    periods = np.where(supported, years / np.maximum(rates, least), np.nan)
    return _period_columns(periods, supported & (rates <= least))


def _years(time: Axis, steps_per_year: float) -> float:
    """Years that the record skips had no chance of a block; seasons that it skips count."""
    seen = len(np.unique(dates.month_numbers(time.labels) // 12)) * max(1 / steps_per_year, 1)
    return min(time.length / steps_per_year, seen)


def _period_columns(periods: Floats, beyond: Mask) -> dict[str, xr.Variable]:
    return {
        "return_period": column(
            periods, "years between chance blocks", np.float64, units="year", comment=RETURN_PERIOD
        ),
        "return_period_extrapolated": column(
            beyond, "whether the block lies beyond what the simulations can tell", np.bool_
        ),
    }


def _risk_interval(blocks: xr.Dataset) -> dict[str, xr.Variable]:
    """The exact Poisson interval, widened as far as the model found the counts to vary more."""
    observed, expected, z = (blocks[name].values for name in ("observed", "expected", "z"))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(observed > 0, observed * np.log(observed / expected), 0)
        dispersion = np.fmax(2 * (ratio - observed + expected) / z**2, 1)
        cases, unit, tail = observed / dispersion, dispersion / expected, (1 - CONFIDENCE) / 2
        ends = {
            "low": np.where(cases > 0, _gamma_quantile(cases, tail), 0) * unit,
            "high": _gamma_quantile(cases + 1, 1 - tail) * unit,
        }
    return {
        f"relative_risk_{end}": column(
            values, f"{end} end of the {CONFIDENCE:.0%} confidence interval", comment=SEARCH_BIAS
        )
        for end, values in ends.items()
    }


def _gamma_quantile(shape: Floats, chance: float) -> Floats:
    if (shape < SERIES_FROM).any():
        return np.asarray(scipy.special.gammaincinv(shape, chance))
    z = statistics.NormalDist().inv_cdf(chance)
    # Cornish and Fisher's expansion, in falling powers of the root of the shape.
    terms = [1, z, (z**2 - 1) / 3, (z**3 - 7 * z) / 36, (16 - 7 * z**2 - 3 * z**4) / 810]
    terms.append((9 * z**5 + 256 * z**3 - 433 * z) / 38880)
    return np.asarray(shape * np.polyval(terms[::-1], shape**-0.5))

"""The way back from scores to the anomalies, in the data's own units, that they stand for.

What it takes lies in attributes, since those outlast selection and files and, unlike a coordinate,
conflict with no other array's. They outlast arithmetic too, so they hold a sample of the data
against which the scores are checked at each use.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.climatology.amounts import Amounts
from geoscan.climatology.distribution import Distribution
from geoscan.climatology.fitted import Climatology
from geoscan.climatology.regression import spaced
from geoscan.climatology.scores import Cellwise, source_of
from geoscan.climatology.seasons import clock
from geoscan.climatology.steps import TimeSteps
from geoscan.coords.time import dates
from geoscan.coords.values.scores import INVERSE
from geoscan.coords.values.units import units_attr
from geoscan.coords.wording import label_text
from geoscan.core.packing import pack, unpack
from geoscan.core.passes import flat
from geoscan.core.source import Floats, Positions

#: Raise this with any change to the attributes. Those of another version are ignored.
FORMAT_VERSION = 1
#: Scores that were stored as float32 still count as the same.
TOLERANCE = 1e-5
#: The sample's size, 16 kB. A selection of a thousandth of a record holds two values on average.
SAMPLED = 2048
#: The sample costs a read of whole steps: as many as hold this many values, or the fewest. More
#: would slow the anomalies of a lazy array; fewer would leave longer periods without a check.
READ_VALUES, FEWEST_STEPS = 1 << 21, 8
#: How much of the sample is checked. A change to all scores shows in one; each is a separate read.
CHECKED = 32


class Anomalies(NamedTuple):
    """The anomalies behind an array of scores, worked out as they are read, and their origin."""

    variable: xr.Variable
    dim: str
    #: See ``Standardisation``. The steps that were fitted are marked along ``dim``.
    fitted: xr.Variable
    n_fitted: int
    edges: dict[int, xr.Variable]


def inverse_attrs(
    array: xr.DataArray,
    values: xr.Variable,
    steps: TimeSteps,
    climatology: Climatology,
    scale: float,
) -> dict[str, Any]:
    """Return the attributes for an array's scores.

    ``values`` are the array's in the climatology's units, and ``scale`` takes an anomaly back.
    """
    times = clock(steps.labels, climatology.sampling.monthly)
    fit = climatology.at(times).fit
    stride = -(-len(times) // min(max(READ_VALUES // len(fit.centre), FEWEST_STEPS), SAMPLED))
    while math.gcd(stride, 6) > 1:  # or it would miss some months or hours altogether
        stride += 1
    ranks, cells = _sampled(len(times), stride, fit.squares)
    sample = np.empty(cells.shape)
    for start, maps in source_of(values, steps.dim, steps.order[ranks]).slabs():
        rows = slice(start, start + len(maps))
        sample[rows] = np.take_along_axis(flat(maps), cells[rows], axis=1)

    # Amounts are scored without the first regression's errors. Other values are scored by their
    # anomaly alone, so their mean need not be kept. Zeros take no room when packed.
    needless, settings = ["inverses", "pattern", "count", "freedom"], climatology.settings
    if not climatology.of_amounts:
        needless = ["centre", "coefficients"]
        settings = settings | {"shared_coefficients": np.zeros(len(fit.shared))}
        sample -= fit.centre[cells] + fit.common[ranks, None]
        sample -= np.einsum("sj,jsc->sc", fit.matrix[ranks], fit.coefficients[:, cells])
    zeros = {name: np.zeros_like(climatology.arrays[name]) for name in needless}
    slim = dataclasses.replace(climatology, settings=settings, arrays=climatology.arrays | zeros)
    # One cell without scores stands for all such, which may be most of a map.
    usable = ~np.isnan(fit.squares)
    numbers = np.where(usable, np.arange(len(usable)), usable.argmin())
    kept, slots = np.unique(numbers, return_inverse=True)

    axes = []
    for dim in (steps.dim, *(dim for dim in array.dims if dim != steps.dim)):
        monthly, keys = dim == steps.dim and climatology.sampling.monthly, None
        if dim in array.indexes:
            keys = _keys(array[dim].values[steps.order if dim == steps.dim else ...], monthly)
        axes.append((dim, array.sizes[dim], monthly, keys))
    tree = {"version": FORMAT_VERSION, "climatology": slim.take(kept).tree(), "slots": slots}
    tree |= {"axes": axes, "times": times}
    tree |= {"stride": stride, "sample": sample, "units": units_attr(array), "scale": scale}
    return pack(INVERSE, tree)


def in_units(scores: xr.DataArray) -> xr.Variable | None:
    """Return the anomalies in the data's own units that an array of scores stands for."""
    found = anomalies_behind(scores)
    return None if found is None else found.variable


def anomalies_behind(scores: xr.DataArray) -> Anomalies | None:
    """Return None unless the array is a selection of the scores that its attributes describe."""
    try:
        tree = unpack(INVERSE, scores.attrs)
    except ValueError:  # arithmetic between two arrays keeps only the attributes that they share
        return None
    if tree is None or tree["version"] != FORMAT_VERSION:
        return None
    dims, sizes = [axis[0] for axis in tree["axes"]], [axis[1] for axis in tree["axes"]]
    found = {axis[0]: _positions(scores, *axis) for axis in tree["axes"]}
    if not set(scores.dims) <= set(dims) or any((at < 0).any() for at in found.values()):
        return None
    climatology, time = Climatology.from_tree(tree["climatology"]), dims[0]
    variable = scores.variable
    if time not in variable.dims:
        variable = variable.set_dims((time, *variable.dims))
    across = [dim for dim in variable.dims if dim != time]
    numbers = xr.Variable(dims[1:], np.arange(math.prod(sizes[1:])).reshape(sizes[1:]))
    numbers = numbers.isel({d: found[d] if d in across else found[d][0] for d in dims[1:]})
    cells, ranks = numbers.transpose(*across).values.ravel(), found[time]
    distribution = climatology.take(tree["slots"][cells]).at(tree["times"][ranks])

    sampled = _sampled(sizes[0], tree["stride"], climatology.arrays["squares"][tree["slots"]])
    steps, columns = (
        _within(ranks, sampled[0], sizes[0]),
        _within(cells, sampled[1], math.prod(sizes[1:])),
    )
    if not _agrees(variable, (time, *across), distribution, steps, columns, tree["sample"], ranks):
        return None
    invert = functools.partial(_anomalies, distribution, tree["scale"])
    usable = ~np.isnan(distribution.fit.squares)

    def lazy(function: Callable[[Floats, Positions, Positions], Floats]) -> xr.Variable:
        result = Cellwise(variable, time, np.arange(len(ranks)), usable, function).lazy()
        return result if time in scores.dims else result.isel({time: 0})

    result, edges = lazy(invert), {}
    result.attrs["units"] = tree["units"]
    for sign in distribution.rests_on:
        edges[sign] = lazy(functools.partial(_edges, distribution.shape, sign))
    fitted = xr.Variable(time, 1.0 * distribution.fit.fitted)
    return Anomalies(
        result, time, fitted, 0 if climatology.has_trend else len(climatology.times), edges
    )


def _edges(amounts: Any, sign: int, _: Floats, steps: Positions, cells: Positions) -> Floats:
    return np.asarray(amounts.edge(sign, steps, cells))


def _keys(labels: NDArray[Any], monthly: bool) -> Floats:
    """Return a number for each label that a file leaves as it is; for text, a digest."""
    if dates.is_dated(labels) or labels.dtype.kind in "iufm":
        return clock(labels, monthly and dates.is_dated(labels))
    digests = (
        hashlib.blake2b(label_text(each).encode(errors="replace"), digest_size=6) for each in labels
    )
    return np.array([int.from_bytes(each.digest()) for each in digests], dtype=np.float64)


def _positions(
    scores: xr.DataArray, dim: str, size: int, monthly: bool, keys: Floats | None
) -> Positions:
    """Find the scores along one dim of the record: by label, or else by position; or -1."""
    if keys is not None and dim in scores.coords and (index := pd.Index(keys)).is_unique:
        found = index.get_indexer(pd.Index(_keys(scores[dim].values.ravel(), monthly)))
        if (found >= 0).all() and len(found) == scores.sizes.get(dim, 1):
            return found
    return np.arange(size) if scores.sizes.get(dim, 1) == size else np.array([-1])


def _sampled(steps: int, stride: int, squares: Floats) -> tuple[Positions, Positions]:
    """Return the steps of the sample, and a row of cells for each."""
    ranks, usable = np.arange(0, steps, stride), np.flatnonzero(~np.isnan(squares))
    each = math.ceil(min(SAMPLED / len(ranks), len(usable) / 8))  # no copy of a small record
    return ranks, spaced(usable, len(ranks) * each).reshape(len(ranks), each)


def _within(selected: Positions, wanted: Positions, size: int) -> Positions:
    """Return where each wanted position lies among the selected ones, or -1."""
    places = np.full(size, -1)
    places[selected] = np.arange(len(selected))
    return places[wanted]


def _agrees(
    scores: xr.Variable,
    dims: tuple[Hashable, ...],
    distribution: Distribution,
    steps: Positions,
    cells: Positions,
    sample: Floats,
    ranks: Positions,
) -> bool:
    """Whether scores are those of the sample at the steps (rows) and cells it has, along ``dims``.

    They are indexed by name, since xarray cannot take one value of a transposed lazy array.
    """
    rows, columns = np.nonzero((steps[:, None] >= 0) & (cells >= 0) & ~np.isnan(sample))
    steps, cells, values = steps[rows], cells[rows, columns], sample[rows, columns]
    at = (steps, *np.unravel_index(cells, [scores.sizes[dim] for dim in dims[1:]] or [1]))
    read = (
        (k, float(scores[{dim: int(each[k]) for dim, each in zip(dims, at, strict=False)}].values))
        for k in np.random.default_rng(0).permutation(len(values))
    )
    given = dict(itertools.islice(((k, z) for k, z in read if not math.isnan(z)), CHECKED))
    if not given:
        # A small selection may hold none of the sample. Means over time would leave no neighbours.
        return len(ranks) == 1 or bool((np.abs(np.diff(ranks)) == 1).any())
    kept = list(given)
    expected = distribution.scores(np.diag(values[kept]), steps[kept], cells[kept]).diagonal()
    return not (np.abs(expected - list(given.values())) > TOLERANCE).any()


def _anomalies(
    distribution: Distribution, scale: float, scores: Floats, steps: Positions, cells: Positions
) -> Floats:
    """Return the anomalies of some steps (rows) and cells (columns) that have these scores."""
    fit, shape, powers = distribution.fit, distribution.shape, distribution.variance.fit
    sigma = np.sqrt(powers.squares[cells] / powers.freedom[cells])
    if not isinstance(shape, Amounts):
        values = sigma * _solve(
            lambda x, i, j: distribution.scores(x * sigma[j], steps[i], cells[j]), scores
        )
        if shape is None:
            # The score of a fitted value levels off where it holds all of its cell's variance.
            most = np.sqrt(fit.squares[cells] * np.maximum(1 - fit.leverage(steps, cells), 0))
            values = np.where(fit.fitted[steps, None], np.clip(values, -most, most), values)
        return scale * values

    def between(x: Floats, i: Positions, j: Positions) -> Floats:
        return distribution.between(shape, mean[i][:, j] + x * sigma[j], steps[i], cells[j])

    mean, blank, bounds = (
        powers.mean(steps, cells),
        np.zeros(scores.shape),
        shape.bounds.take(cells),
    )
    ends = [blank + np.where(np.isinf(end), np.nan, end) for end in (bounds.floor, bounds.ceiling)]
    on = [
        np.abs(shape.with_bounds(blank + np.nan, end, steps, cells) - scores) <= TOLERANCE
        for end in ends
    ]
    targets = np.where(on[0] | on[1], np.nan, shape.without_bounds(scores, steps, cells))
    roots = mean + sigma * _solve(between, targets)
    # Where too few values between the bounds were fitted, all have one score: their mean stands in.
    inner = bounds.values(np.where(np.isnan(roots), powers.centre[cells], roots), shape.power)
    values = np.select([np.isnan(scores), *on], [np.nan, *ends], inner)
    return scale * fit.residuals(values, steps, cells)


def _solve(function: Callable[[Floats, Positions, Positions], Floats], targets: Floats) -> Floats:
    """Return where a rising function of (x, rows, columns), not far from x itself, meets targets.

    This is the secant method within a bracket. Rows and columns drop out as they are solved.
    """
    solved, x = targets.copy(), targets
    rows, columns = (np.arange(size) for size in x.shape)
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    last, last_error = np.zeros(x.shape), -targets
    for turn in range(100):
        error = function(x, rows, columns) - targets
        solved[np.ix_(rows, columns)] = np.where(np.isnan(error), np.nan, x)
        unsolved = (np.abs(error) > 1e-9) & (high - low > 1e-12)
        if not unsolved.any():
            break
        low, high = np.where(error < 0, x, low), np.where(error > 0, x, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant, middle = x - error * (x - last) / (error - last_error), (low + high) / 2
        leap = 1 + np.abs(x)
        # The secant can creep along a bent function, so later turns halve the bracket as well.
        trusted = (low < secant) & (secant < high) & (np.abs(secant - x) < leap)
        trusted &= turn < 8 or turn % 2 == 0
        fallback = np.where(np.isfinite(middle), middle, x - np.sign(error) * leap)
        following = np.where(unsolved, np.where(trusted, secant, fallback), x)
        state = following, x, error, low, high, targets
        i, j = unsolved.any(axis=1), unsolved.any(axis=0)
        if not (i.all() and j.all()):
            rows, columns, state = rows[i], columns[j], tuple(each[i][:, j] for each in state)
        x, last, last_error, low, high, targets = state
    return solved

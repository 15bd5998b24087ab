"""Each cell's mean and variance over time, fitted slab by slab, and scores about them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoscan import kernels
from geoscan.climatology.terms import (
    MIN_FREEDOM,
    RIDGE,
    Design,
    Equations,
    choose_terms,
    normal_size,
)
from geoscan.core.passes import Slabs, flat, summaries, totals
from geoscan.core.source import Floats, Positions, Source

#: Beyond this the standard error of a step's mean is over 30 times the noise, so it has no score.
MAX_LEVERAGE = 1e3
#: Short of 1, where the variance of autoregressive noise is infinite.
MAX_AUTOCORRELATION = 0.99
#: A cell counts as constant if its fit leaves so much less of its variance than the median cell's
#: does. Its values were filled in from a climatology, and a leap day would score as an extreme.
#: Lake Victoria in OSTIA lies at 6e-6, and no other real cell tried below 0.04.
FILLED_IN = 1e-4
#: What a field needs is judged on whole series: as many as hold this many values, or the fewest.
#: That puts about 350 values beyond a score of 3, and is quick to fit again for each power tried.
SAMPLE_VALUES, FEWEST_SAMPLED = 1 << 18, 16


class SampledCells(NamedTuple):
    """The fitted steps of some cells from all over the field, and every cell's extremes."""

    cells: Positions
    values: Floats  # (steps, cells)
    lowest: Floats
    highest: Floats


@dataclass(frozen=True, eq=False)
class Regression:
    """A least-squares fit over time in every cell of a flattened plane."""

    own: list[int]  # the design's columns that each cell fits for itself
    shared: list[int]  # and those with one coefficient for the field
    shared_coefficients: Floats
    matrix: Floats  # (steps, own)
    common: Floats  # (steps,) the shared terms' sum
    fitted: NDArray[np.bool_]  # (steps,)
    centre: Floats  # (cells,)
    coefficients: Floats  # (own, cells)
    inverses: Floats  # (pairs of own, patterns) upper triangles of the inverse normal matrices
    pattern: Positions  # (cells,) 0 for a cell without gaps of its own
    count: Floats  # (cells,)
    freedom: Floats  # (cells,)
    squares: Floats  # (cells,) NaN where there is no variance to scale by
    autocorrelation: float  # the lag-1 correlation of the noise
    inflation: float  # what that multiplies the variance of a coefficient by

    @property
    def sigma(self) -> Floats:
        """The standard deviation of each cell's residuals."""
        return np.sqrt(self.squares / self.freedom)

    def mean(self, steps: Positions, cells: Positions) -> Floats:
        """Return the fitted mean of some steps (rows) and cells (columns)."""
        return -self.residuals(np.zeros((len(steps), len(cells))), steps, cells)

    def residuals(self, values: Floats, steps: Positions, cells: Positions) -> Floats:
        """Return the values of some steps (rows) and cells (columns) less their mean."""
        terms = self.common[steps], self.matrix[steps], self.coefficients[:, cells]
        return _residuals(values, self.centre[cells], *terms)

    def scores(self, values: Floats, steps: Positions, cells: Positions) -> Floats:
        """Turn the values of some steps (rows) and cells (columns) into normal scores.

        All arithmetic is cell by cell, so a score does not depend on what is asked for with it.
        """
        residual = self.residuals(values, steps, cells)
        share = residual * residual / self.squares[cells]
        leverage, freedom = self.leverage(steps, cells), self.freedom[cells]

        # A fitted step is judged by the fit and the variance of the other steps.
        inside, room = self.fitted[steps], 1 - leverage
        rows = slice(None) if inside.all() else inside
        part = share[rows] / np.where(room > 1 / MAX_LEVERAGE, room, np.nan)[rows]
        size = np.empty(share.shape)
        size[rows] = normal_size(-np.log1p(-np.minimum(part, 1 - 1e-12)), freedom - 1)

        if not inside.all():
            reach = np.where(leverage[~inside] < MAX_LEVERAGE, leverage[~inside], np.nan)
            kept, effective = self.kept(cells), self.effective(freedom)
            t_squared = share[~inside] * kept / (1 + reach * self.inflation)
            size[~inside] = normal_size(np.log1p(t_squared / effective), effective)
        return np.where(np.isfinite(size), np.copysign(size, residual), np.nan)

    def kept(self, cells: Positions) -> Floats:
        """Return how many times the variance of autocorrelated noise the cells' squares hold."""
        count = self.count[cells]
        return np.maximum(count - (count - self.freedom[cells]) * self.inflation, 1)

    def effective(self, freedom: Floats) -> Floats:
        """Return what degrees of freedom are worth in autocorrelated noise."""
        square = self.autocorrelation**2
        return np.maximum(freedom * (1 - square) / (1 + square), 2)

    def leverage(self, steps: Positions, cells: Positions) -> Floats:
        """Return the variance of the mean over that of the noise, in one column if all agree."""
        patterns, where = np.unique(self.pattern[cells], return_inverse=True)
        if patterns.tolist() == [0]:
            return self._leverage_without_gaps[steps]
        total = self._leverage(self.matrix[steps], patterns)
        return total if len(patterns) == 1 else total[:, where]

    @functools.cached_property
    def _leverage_without_gaps(self) -> Floats:
        return self._leverage(self.matrix, np.zeros(1, dtype=np.intp))

    def _leverage(self, rows: Floats, patterns: Positions) -> Floats:
        total = np.zeros((len(rows), len(patterns)))
        for i, j, entries in zip(*np.triu_indices(len(self.own)), self.inverses, strict=True):
            total += (rows[:, i] * rows[:, j] * (1 if i == j else 2))[:, None] * entries[patterns]
        return total


def _residuals(*arrays: Floats) -> Floats:
    return kernels.regression.residuals(*(np.ascontiguousarray(a, np.float64) for a in arrays))


def fit_regression(
    source: Source, design: Design, first: int, resolution: float
) -> tuple[Regression, SampledCells]:
    """Fit the steps of ``source``, which are the design's rows from ``first``, in three passes.

    ``resolution`` is the relative precision of the values: variation below it is rounding.
    """
    matrix = design.matrix[first : first + source.shape[0]]
    centre, sums, sample = _accumulate(source, matrix)
    own, shared, values = choose_terms(design, sums)
    common = design.matrix[:, shared] @ values

    upper = np.triu_indices(len(own))
    coefficients = np.zeros((len(own), len(centre)))
    freedom, inverses = sums.count.copy(), []
    for cells, root, effects in sums.effects(own + shared):
        effects = (effects - values @ root[:, len(own) :])[:, : len(own)]
        back = np.linalg.inv(root[:, : len(own), : len(own)])
        coefficients[:, cells] = (effects[:, None] @ back)[:, 0].T
        inverse = back.mT @ back
        unsettled = RIDGE * sums.gram[0, 0] * np.trace(inverse, axis1=1, axis2=2)
        freedom[cells] -= np.round(len(own) - unsettled)
        inverses.append(inverse[:, upper[0], upper[1]].T)
    pattern = np.zeros(len(centre), dtype=np.intp)
    pattern[sums.gappy] = 1 + np.arange(len(sums.gappy))

    def residuals(rows: slice, slab: Floats) -> Floats:
        return _residuals(slab, centre, common[first:][rows], matrix[rows, own], coefficients)

    work = functools.partial(_squares, source, residuals)
    squares, lagged, pairs = totals(source, work, "Measuring the variance")
    rounding = sums.count * (resolution * centre) ** 2 + max(resolution, 1e-8) ** 2 * sums.squares
    usable = (freedom >= MIN_FREEDOM) & (squares > rounding) & (sums.squares > 0)
    if usable.any():
        unexplained = squares[usable] / sums.squares[usable]
        usable[usable] = unexplained > FILLED_IN * np.median(unexplained)
    autocorrelation, inflation = 0.0, 1.0
    if pairs[usable].any():
        seen = (lagged[usable] * sums.count[usable] / squares[usable]).sum() / pairs[usable].sum()
        autocorrelation, inflation = _autocorrelation(
            seen, matrix[:, own], sums.count[usable].mean()
        )

    fitted = np.zeros(len(design.matrix), dtype=np.bool_)
    fitted[first : first + len(matrix)] = True
    fit = Regression(
        own=own,
        shared=shared,
        shared_coefficients=values,
        matrix=design.matrix[:, own],
        common=common,
        fitted=fitted,
        centre=centre,
        coefficients=coefficients,
        inverses=np.concatenate(inverses, axis=1),
        pattern=pattern,
        count=sums.count,
        freedom=np.maximum(freedom, MIN_FREEDOM),
        squares=np.where(usable, squares, np.nan),
        autocorrelation=autocorrelation,
        inflation=inflation,
    )
    kept = usable[sample.cells]
    return fit, sample._replace(cells=sample.cells[kept], values=sample.values[:, kept])


def excess_variance(fitted: Floats, sides: tuple[Floats, Floats]) -> Floats:
    """Return how far sums of 1, 2, ... steps outside the fitted ones exceed white noise's variance.

    All those steps share the error of one fit, so it adds up. The arguments are rows of the
    design. Each side starts at its end of the record, where a trend is least certain.
    """
    gram = fitted.T @ fitted
    back = np.linalg.inv(np.linalg.cholesky(gram + RIDGE * gram[0, 0] * np.eye(len(gram))))
    worst = np.ones(max(len(side) for side in sides))
    for side in sides:
        errors = side @ back.T
        leverage = (errors**2).sum(axis=1)
        scale = np.where(leverage < MAX_LEVERAGE, 1 / np.sqrt(1 + leverage), 0)
        shared = (np.cumsum(errors * scale[:, None], axis=0) ** 2).sum(axis=1)
        ratio = (np.cumsum(scale**2) + shared) / np.arange(1, len(side) + 1)
        worst[: len(side)] = np.maximum(worst[: len(side)], ratio)
    return np.maximum.accumulate(worst)


class _Levels(NamedTuple):
    present: Floats
    origin: Floats  # sums about one of its values leave a constant cell exact
    total: Floats
    low: Floats
    high: Floats
    live: NDArray[np.bool_]  # (steps,)

    @classmethod
    def of(cls, cells: int, slabs: Slabs) -> _Levels:
        count, total = np.zeros((2, cells))
        origin, low, high = np.full((3, cells), np.nan)
        live = []
        for _, slab in slabs:
            low, high = np.fmin(low, np.fmin.reduce(slab)), np.fmax(high, np.fmax.reduce(slab))
            origin = np.asarray(np.where(np.isnan(origin), high, origin))
            present, above, _ = kernels.regression.moments(slab, origin)
            count, total = count + present, total + above
            live.append(~np.isnan(slab).all(axis=1))
        return cls(count, origin, total, low, high, np.concatenate(live))

    def joined(self, later: _Levels) -> _Levels:
        shift = np.nan_to_num(later.origin - self.origin)
        return _Levels(
            self.present + later.present,
            np.where(np.isnan(self.origin), later.origin, self.origin),
            self.total + later.total + later.present * shift,
            np.fmin(self.low, later.low),
            np.fmax(self.high, later.high),
            np.concatenate([self.live, later.live]),
        )


def _zeroed(values: Floats, gaps: NDArray[np.bool_]) -> Floats:
    np.copyto(values, 0.0, where=gaps)
    return values


def _accumulate(source: Source, matrix: Floats) -> tuple[Floats, Equations, SampledCells]:
    """Return each cell's mean, its normal equations about that, and a sample of the cells."""
    cells = source.size // source.shape[0]
    surveys = summaries(source, functools.partial(_Levels.of, cells), "Finding the level")
    count, origin, total, low, high, live = functools.reduce(_Levels.joined, surveys)
    centre = origin + total / np.maximum(count, 1)
    gappy = np.flatnonzero((count > 0) & (count < live.sum()))
    sampled, most = np.flatnonzero(high > low), max(SAMPLE_VALUES // len(live), FEWEST_SAMPLED)
    if len(sampled) > most:
        sampled = np.unique(spaced(sampled, most))

    def work(slabs: Slabs) -> list[Any]:
        i, j = np.triu_indices(matrix.shape[1])
        squares, lost = np.zeros(cells), np.zeros((len(gappy), len(i)))
        products, series = np.zeros((cells, matrix.shape[1])), []
        for rows, slab in slabs:
            gaps = np.isnan(slab)
            centred = _zeroed(slab - centre, gaps)
            products += centred.T @ matrix[rows]
            squares += np.square(centred, out=centred).sum(axis=0)
            missed = gaps[:, gappy] & live[rows, None]
            if (hit := missed.any(axis=0)).any():
                lost[hit] += missed[:, hit].T @ (matrix[rows, i] * matrix[rows, j])
            series.append(slab[:, sampled])
        return [squares, products, lost, series]

    squares, products, lost, series = totals(source, work, "Fitting the climatology")
    steps = matrix[live] if live.any() else matrix
    plane = source.shape[1:] or (1,)
    sums = Equations(plane, count, squares, products, steps.T @ steps, gappy, lost)
    return centre, sums, SampledCells(sampled, np.concatenate(series), low, high)


def spaced(cells: Positions, count: int) -> Positions:
    """Pick cells evenly. The golden ratio's multiples do not fall in step with a grid's rows."""
    shares = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return np.asarray(cells[(shares * len(cells)).astype(np.intp)])


def _squares(
    source: Source, residuals: Callable[[slice, Floats], Floats], slabs: Slabs
) -> list[Floats]:
    """Sum each cell's squared residuals and the products of neighbours, and count the latter."""
    squares, lagged, pairs = np.zeros((3, source.size // source.shape[0]))
    last, zeros = np.full(len(squares), np.nan), np.zeros(len(squares))
    for number, (rows, slab) in enumerate(slabs):
        if rows.start and not number:
            before = slice(rows.start - 1, rows.start)
            (last,) = residuals(before, flat(source.read(before.start, before.stop)))
        residual = residuals(rows, slab)
        count, products = kernels.regression.neighbours(residual, last)
        last, pairs, lagged = residual[-1], pairs + count, lagged + products
        squares += kernels.regression.moments(residual, zeros)[2]
    return [squares, lagged, pairs]


def _autocorrelation(seen: float, matrix: Floats, count: float) -> tuple[float, float]:
    """Return the AR(1) coefficient whose residuals show the lag-1 correlation ``seen``.

    With it comes the mean of that noise's spectrum at the columns' frequencies. The fit takes
    that much variance out per column, which is why residuals understate the correlation.
    """
    basis = np.linalg.qr(matrix)[0]
    cosine = 1 - 0.5 * (np.diff(basis, axis=0) ** 2).sum(axis=0)
    rho = np.linspace(0, MAX_AUTOCORRELATION, 199)[:, None]
    spectrum = (1 - rho**2) / (1 + rho**2 - 2 * rho * cosine)
    left = np.maximum(count - spectrum.sum(axis=1), 1)
    expected = (count * rho[:, 0] - spectrum @ cosine) / left
    enough = expected >= min(seen, expected.max())
    best = int(np.argmax(enough))
    return float(rho[best, 0]), float(spectrum[best].mean())

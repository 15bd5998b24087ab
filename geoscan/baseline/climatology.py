"""Each cell's normal and spread over time, fitted slab by slab, and departures from them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoscan.baseline.terms import MIN_FREEDOM, RIDGE, Design, Equations, choose_terms, normal_size
from geoscan.fields.source import Floats, Positions, Source

#: Beyond this the fitted steps say next to nothing of a step's normal.
MAX_LEVERAGE = 1e3
MAX_PERSISTENCE = 0.99


@dataclass(frozen=True, eq=False)
class Climatology:
    """A least-squares fit over time in every cell of a flattened plane."""

    own: list[int]  # the design's columns that each cell fits for itself
    shared: list[int]  # and those with one coefficient for the field
    matrix: Floats  # (steps, own)
    common: Floats  # (steps,) the shared terms' sum
    fitted: NDArray[np.bool_]  # (steps,)
    centre: Floats  # (cells,)
    coefficients: Floats  # (own, cells)
    inverses: Floats  # (pairs of own, patterns) upper triangles of the inverse normal matrices
    pattern: Positions  # (cells,) 0 for a cell without gaps of its own
    count: Floats  # (cells,)
    freedom: Floats  # (cells,)
    squares: Floats  # (cells,) NaN where there is no spread to scale by
    persistence: float  # the lag-1 correlation of the noise
    inflation: float  # what that multiplies the variance of a coefficient by

    def scores(self, values: Floats, steps: Positions, cells: Positions) -> Floats:
        """Turn the values of some steps (rows) and cells (columns) into normal scores.

        All arithmetic is cell by cell, so a score does not depend on what is asked for with it.
        """
        rows = self.matrix[steps]
        residual = values - self.centre[cells] - self.common[steps, None]
        for column, coefficients in zip(rows.T, self.coefficients, strict=True):
            residual -= column[:, None] * coefficients[cells]
        share = residual * residual / self.squares[cells]
        leverage, freedom = self._leverage(rows, cells), self.freedom[cells]
        size = np.empty(share.shape)

        # A fitted step is judged by the fit and the spread of the other steps.
        inside = self.fitted[steps]
        room = 1 - leverage[inside]
        part = share[inside] / np.where(room > 1 / MAX_LEVERAGE, room, np.nan)
        size[inside] = normal_size(-np.log1p(-np.minimum(part, 1 - 1e-12)), freedom - 1)

        if not inside.all():
            reach = np.where(leverage[~inside] < MAX_LEVERAGE, leverage[~inside], np.nan)
            count, square = self.count[cells], self.persistence**2
            kept = np.maximum(count - (count - freedom) * self.inflation, 1)
            effective = np.maximum(freedom * (1 - square) / (1 + square), 2)
            t_squared = share[~inside] * kept / (1 + reach * self.inflation)
            size[~inside] = normal_size(np.log1p(t_squared / effective), effective)
        return np.where(np.isfinite(size), np.copysign(size, residual), np.nan)

    def _leverage(self, rows: Floats, cells: Positions) -> Floats:
        patterns, where = np.unique(self.pattern[cells], return_inverse=True)
        total = np.zeros((len(rows), len(patterns)))
        for i, j, entries in zip(*np.triu_indices(len(self.own)), self.inverses, strict=True):
            total += (rows[:, i] * rows[:, j] * (1 if i == j else 2))[:, None] * entries[patterns]
        return total if len(patterns) == 1 else total[:, where]


def fit_climatology(source: Source, design: Design, first: int, resolution: float) -> Climatology:
    """Fit the steps of ``source``, which are the design's rows from ``first``, in three passes.

    ``resolution`` is the relative precision of the values: a spread below it is rounding.
    """
    matrix = design.matrix[first : first + source.shape[0]]
    centre, sums = _accumulate(source, matrix)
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

    squares, lagged, pairs = np.zeros((3, len(centre)))
    last = np.full((1, len(centre)), np.nan)
    for rows, slab in _slabs(source):
        residual = slab - centre - common[first:][rows, None] - matrix[rows, own] @ coefficients
        neighbours = residual * np.concatenate([last, residual[:-1]])
        squares += np.nansum(residual * residual, axis=0)
        lagged += np.nansum(neighbours, axis=0)
        pairs += np.isfinite(neighbours).sum(axis=0)
        last = residual[-1:]
    rounding = sums.count * (resolution * centre) ** 2 + max(resolution, 1e-8) ** 2 * sums.squares
    usable = (freedom >= MIN_FREEDOM) & (squares > rounding) & (sums.squares > 0)
    persistence, inflation = 0.0, 1.0
    if pairs[usable].any():
        seen = (lagged[usable] * sums.count[usable] / squares[usable]).sum() / pairs[usable].sum()
        persistence, inflation = _persistence(seen, matrix[:, own], sums.count[usable].mean())

    fitted = np.zeros(len(design.matrix), dtype=np.bool_)
    fitted[first : first + len(matrix)] = True
    return Climatology(
        own=own,
        shared=shared,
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
        persistence=persistence,
        inflation=inflation,
    )


def excess_variance(matrix: Floats, fitted: slice) -> Floats:
    """Return how far sums of 1, 2, ... steps outside the fitted ones exceed white noise's variance.

    All those steps share the error of one fit, so it adds up. The runs taken start at either end
    of the record, where a trend is least certain.
    """
    gram = matrix[fitted].T @ matrix[fitted]
    back = np.linalg.inv(np.linalg.cholesky(gram + RIDGE * gram[0, 0] * np.eye(len(gram))))
    sides = matrix[: fitted.start], matrix[fitted.stop :][::-1]
    worst = np.ones(max(len(side) for side in sides))
    for side in sides:
        errors = side @ back.T
        leverage = (errors**2).sum(axis=1)
        scale = np.where(leverage < MAX_LEVERAGE, 1 / np.sqrt(1 + leverage), 0)
        shared = (np.cumsum(errors * scale[:, None], axis=0) ** 2).sum(axis=1)
        ratio = (np.cumsum(scale**2) + shared) / np.arange(1, len(side) + 1)
        worst[: len(side)] = np.maximum(worst[: len(side)], ratio)
    return np.maximum.accumulate(worst)


def _slabs(source: Source) -> Iterator[tuple[slice, Floats]]:
    """Yield slabs as (steps, cells) in one memory order, with NaN for infinite values too."""
    for start, slab in source.slabs():
        flat = np.ascontiguousarray(slab).reshape(len(slab), -1)
        yield slice(start, start + len(slab)), np.where(np.isfinite(flat), flat, np.nan)


def _accumulate(source: Source, matrix: Floats) -> tuple[Floats, Equations]:
    """Return each cell's mean, and its normal equations about that."""
    cells = source.size // source.shape[0]
    count, total, squares = np.zeros((3, cells))
    origin = np.full(cells, np.nan)  # sums about one of its values leave a constant cell exact
    live = np.zeros(len(matrix), dtype=np.bool_)
    for rows, slab in _slabs(source):
        valid = ~np.isnan(slab)
        origin = np.where(np.isnan(origin), np.fmax.reduce(slab, axis=0), origin)
        count += valid.sum(axis=0)
        total += np.nansum(slab - origin, axis=0)
        live[rows] = valid.any(axis=1)
    centre = origin + total / np.maximum(count, 1)

    gappy = np.flatnonzero((count > 0) & (count < live.sum()))
    i, j = np.triu_indices(matrix.shape[1])
    lost = np.zeros((len(gappy), len(i)))
    products = np.zeros((cells, matrix.shape[1]))
    for rows, slab in _slabs(source):
        gaps = np.isnan(slab)
        centred = np.where(gaps, 0, slab - centre)
        squares += (centred * centred).sum(axis=0)
        products += centred.T @ matrix[rows]
        missed = gaps[:, gappy] & live[rows, None]
        if (hit := missed.any(axis=0)).any():
            lost[hit] += missed[:, hit].T @ (matrix[rows, i] * matrix[rows, j])
    steps = matrix[live] if live.any() else matrix
    return centre, Equations(
        source.shape[1:] or (1,), count, squares, products, steps.T @ steps, gappy, lost
    )


def _persistence(seen: float, matrix: Floats, count: float) -> tuple[float, float]:
    """Return the AR(1) coefficient whose residuals show the lag-1 correlation ``seen``.

    With it comes the mean of that noise's spectrum at the columns' frequencies. The fit takes
    that much variance out per column, which is why residuals understate the correlation.
    """
    basis = np.linalg.qr(matrix)[0]
    cosine = 1 - 0.5 * (np.diff(basis, axis=0) ** 2).sum(axis=0)
    rho = np.linspace(0, MAX_PERSISTENCE, 199)[:, None]
    spectrum = (1 - rho**2) / (1 + rho**2 - 2 * rho * cosine)
    left = np.maximum(count - spectrum.sum(axis=1), 1)
    expected = (count * rho[:, 0] - spectrum @ cosine) / left
    enough = expected >= min(seen, expected.max())
    best = int(np.argmax(enough))
    return float(rho[best, 0]), float(spectrum[best].mean())

"""Which terms of a regression over time each cell needs for itself.

Every coefficient fitted in a cell absorbs part of any block there. So a term is left out when no
part of the field shows it, and takes one value for the whole field when no part differs. The
choice is all or nothing: shrinking coefficients part of the way would leave a remainder that is
alike in neighbouring cells, which is just what a scan adds up.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from geoscan import kernels
from geoscan.core.source import Floats, Positions, spans

#: Keeps a cell solvable when its steps do not settle every term; its leverage then shows that.
RIDGE = 1e-11
#: A fitted step leaves the others one less, and Student's t needs 3 to have a variance.
MIN_FREEDOM = 4
#: With fewer cells, the test that they are alike has too little power to be trusted.
MIN_CELLS_TO_SHARE = 16
#: The level of the tests of a term. A needless term costs a cell only one or two coefficients.
TEST_LEVEL = 0.01
#: The level of the tests for skew and for a seasonal variance, which change every score.
SURE_LEVEL = 1e-3


@dataclass(frozen=True)
class Design:
    """Regressors of about unit size, one row a step. Column 0 is the level.

    ``trend`` lists the trend's columns, if any. Each of ``cycles`` lists the columns of each of
    its harmonics, slowest first.
    """

    matrix: Floats
    trend: list[int]
    cycles: list[list[list[int]]]

    @property
    def time(self) -> Floats:
        """The trend's column, or zeros if there is none."""
        return np.asarray(self.matrix[:, self.trend].sum(axis=1))


@dataclass(frozen=True)
class Equations:
    """The normal equations of every cell, about its mean.

    Cells without gaps of their own share ``gram``. Those listed in ``gappy`` lack the part of it
    in ``lost``, an upper triangle a row.
    """

    plane: tuple[int, ...]
    count: Floats  # (cells,)
    squares: Floats  # (cells,)
    products: Floats  # (cells, columns)
    gram: Floats  # (columns, columns)
    gappy: Positions
    lost: Floats  # (gappy cells, pairs of columns)

    def roots(self, columns: list[int]) -> Iterator[tuple[Positions, Floats]]:
        """Yield batches of cells with the Cholesky factors of their normal matrices.

        The first batch is the cells without gaps of their own, and has one factor for all.
        """
        size, pick = len(self.gram), np.ix_(columns, columns)
        gram = (self.gram + RIDGE * self.gram[0, 0] * np.eye(size))[pick]
        whole = np.setdiff1d(np.flatnonzero(self.count), self.gappy, assume_unique=True)
        yield whole, np.linalg.cholesky(gram)[None]
        pair = np.zeros((size, size), dtype=np.intp)
        pair[np.triu_indices(size)] = np.arange(self.lost.shape[1])
        pair = np.maximum(pair, pair.T)[pick]
        for start, stop in spans((len(self.gappy), size, size)):
            yield self.gappy[start:stop], np.linalg.cholesky(gram - self.lost[start:stop, pair])

    def effects(self, columns: list[int]) -> Iterator[tuple[Positions, Floats, Floats]]:
        """Add to ``roots`` what each column explains beyond those before it, in data units."""
        for cells, root in self.roots(columns):
            effects = self.products[cells[:, None], columns]
            for j in range(len(columns)):
                effects[:, j] -= (root[:, j, :j] * effects[:, :j]).sum(axis=1)
                effects[:, j] /= root[:, j, j]
            yield cells, root, effects


def normal_size(log_ratio: Floats, freedom: ArrayLike) -> Floats:
    """Return the normal deviate as rare as Student's t, given ``log(1 + t**2 / freedom)``.

    This is Hill's expansion, which is quick and cannot underflow. With few degrees of freedom
    it is less exact, and the tail area is used.
    """
    log_ratio, each = np.broadcast_arrays(log_ratio, np.asarray(freedom, dtype=np.float64))
    size = kernels.regression.hill(log_ratio.flatten(), each.flatten()).reshape(each.shape)
    if np.less(freedom, 8.5).any():
        few = each < 8.5
        degrees = each[few]
        t = np.sqrt(degrees * np.expm1(np.minimum(log_ratio[few], 100)))
        size[few] = -scipy.special.ndtri(scipy.special.stdtr(degrees, -t))
    return size


def choose_terms(design: Design, sums: Equations) -> tuple[list[int], list[int], Floats]:
    """Return the columns fitted cell by cell, those shared, and the shared coefficients."""
    everything = list(range(design.matrix.shape[1]))
    effects = np.zeros(sums.products.shape)
    for cells, _, part in sums.effects(everything):
        effects[cells] = part
    left = np.maximum(sums.squares - (effects**2).sum(axis=1), 1e-9 * sums.squares)
    freedom = sums.count - len(everything)
    usable = (freedom >= MIN_FREEDOM) & (left > 0)
    if not usable.any():
        return everything, [], np.zeros(0)
    noise = _Noise(sums.plane, usable, left[usable], freedom[usable])

    terms = [design.trend] if design.trend else []
    for harmonics in design.cycles:
        shown = [k for k, pair in enumerate(harmonics) if not noise.explains(effects[:, pair])]
        terms += harmonics[: max(shown, default=-1) + 1]
    own, shared, values = [0, *(j for term in terms for j in term)], list[int](), np.zeros(0)
    if usable.sum() >= MIN_CELLS_TO_SHARE:
        for term in reversed(terms):
            fewer = [j for j in own if j not in term]
            common, deviations = _pool(sums, noise, fewer, term + shared)
            if noise.explains(deviations[:, : len(term)]):
                own, shared, values = fewer, term + shared, common
    return own, shared, values


@dataclass(frozen=True)
class _Noise:
    """The residual sum of squares, and its degrees of freedom, of the cells that have one."""

    plane: tuple[int, ...]
    usable: NDArray[np.bool_]
    squares: Floats
    freedom: Floats

    def explains(self, effects: Floats) -> bool:
        """Whether effects, a row a cell, look like noise in tiles of every size from one cell."""
        ratio = effects[self.usable] / np.sqrt(self.squares)[:, None]
        scores = np.zeros(effects.shape)
        scores[self.usable] = np.sign(ratio) * normal_size(
            np.log1p(ratio**2), self.freedom[:, None]
        )
        scores = scores.reshape(*self.plane, -1)
        count = self.usable.reshape(self.plane).astype(np.float64)
        chances = []
        while True:
            tiles = (scores[count > 0] ** 2).sum(axis=1) / count[count > 0]
            chances.append(scipy.special.chdtrc(tiles.size * effects.shape[1], tiles.sum()))
            chances.append(scipy.special.chdtrc(effects.shape[1], tiles.max()) * tiles.size)
            if count.size == 1:
                return bool(min(chances) * len(chances) > TEST_LEVEL)
            for axis, size in enumerate(count.shape):
                scores = np.add.reduceat(scores, np.arange(0, size, 2), axis)
                count = np.add.reduceat(count, np.arange(0, size, 2), axis)


def _pool(
    sums: Equations, noise: _Noise, own: list[int], shared: list[int]
) -> tuple[Floats, Floats]:
    """Fit field-wide coefficients by weighted least squares; add each cell's deviations."""
    weight = np.zeros(len(sums.count))
    weight[noise.usable] = noise.freedom / noise.squares
    first, size = len(own), len(shared)
    gram, products = np.zeros((size, size)), np.zeros(size)
    deviations = np.zeros((len(weight), size))
    for cells, root, effects in sums.effects(own + shared):
        corner = np.broadcast_to(root[:, first:, first:], (len(cells), size, size))
        deviations[cells] = effects[:, first:]
        gram += np.einsum("c,cik,cjk->ij", weight[cells], corner, corner)
        products += np.einsum("c,cik,ck->i", weight[cells], corner, effects[:, first:])
    common = np.asarray(np.linalg.solve(gram, products), dtype=np.float64)
    for cells, root in sums.roots(own + shared):
        deviations[cells] -= common @ root[:, first:, first:]
    return common, deviations

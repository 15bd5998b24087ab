"""Whether noise is alike across the map, as one fitted correlation takes it to be."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from geoscan.core.cluster import Cluster
from geoscan.core.field import Field
from geoscan.core.passes import each_span
from geoscan.core.source import Floats, Mask
from geoscan.kernels.spec import Ints
from geoscan.models.gaussian.covariance.spectrum import pervasive
from geoscan.models.sample import SAMPLE_CELLS, Sample

#: The variance of boxes of some widths, (n, axes), over that of as many independent cells.
Inflation = Callable[[Ints], Floats]

#: A variance this many times the model's, and a log variance that differs by this much among
#: windows, move the level too little to count.
TOLERATED, UNLIKE = 1.1, 0.04
#: The level at which the shared fit is skipped. It is strict, as no signal has been levelled yet.
PLAINLY = 1e-4
#: From this many steps on, a block hardly swells its own window's variance.
LONG_RECORD = 4096
UNEVEN = "Parts of the map differ in variance, from one fit to all, by a factor of {:,.1f}."
#: The lengths of the boxes tested. Closer ones would say the same, and each costs a test.
DURATIONS = (1, 4, 16, 64, 256)
#: Only the latest steps are tested, to bound the work: over 50 of the longest boxes in each half.
LONGEST_RECORD = 1 << 15


def misfit(
    field: Field | None,
    sample: Sample,
    boxes: Sequence[Cluster],
    inflation: Inflation | None,
) -> tuple[float, float]:
    """Return the p-value that windows vary as the model says, and by what factor they differ.

    They must differ alike early and late in the record, which no one block makes them do.
    Given the ``field`` of which the sample is a part, the rest of its map is tested too. With
    no model, the windows are only compared with each other.
    """
    valid = sample.mass > 0
    deviations, plane = sample.deviations(boxes), (field or sample.field).values.shape[1:]
    views = [(np.stack([deviations, np.square(deviations), valid])[:, -LONGEST_RECORD:], 1)]
    across = sample.domain.lattice[1:]
    if field is not None and valid.shape[1:] != plane and across:
        views.append(_coarse(field))
    found = list(_roughness_tests(deviations, valid, across))
    for tiles, side in views:
        while True:
            found += _tile_tests(tiles, tuple(min(side, n) for n in plane), inflation)
            if tiles[0, 0].size == 1 or not across:
                break
            tiles, side = _merged(tiles, range(2, tiles.ndim), 3), 3 * side
    p_value, ratio = min(found, default=(1.0, 1.0))
    return min(1.0, p_value * max(len(found), 1)), ratio


def plainly_local(sample: Sample) -> str:
    """Say why correlated noise needs no shared fit to be taken as local; empty if it does."""
    valid, deviations = sample.mass > 0, sample.deviations()
    if not sample.domain.regular or not deviations.any() or not pervasive(deviations, valid):
        return ""
    if len(valid) >= LONG_RECORD:
        return "The noise is correlated, and in so long a record a shared fit would gain no power."
    p_value, ratio = misfit(None, sample, (), None)
    return UNEVEN.format(ratio) if p_value < PLAINLY else ""


def patch_p(
    deviations: Floats, valid: Mask, redundancy: Callable[[tuple[int, ...]], float]
) -> float:
    """The p-value that no tile of a field is noisier than the rest. Far values count as 3 sigma."""
    sizes = np.minimum(np.square(deviations) / np.square(deviations[valid]).mean(), 9)
    usual, std = sizes[valid].mean(), sizes[valid].std()
    sums, cells, side, p_values = sizes * valid, valid.astype(float), 1, []
    while max(sums.shape) > 2 and std > 0:
        # Pairs of neighbouring tiles overlap, so that a patch is not always cut in four.
        wide, count = (_pairs(each) for each in (sums, cells))
        side *= 2
        window = tuple(min(side, n) for n in valid.shape)
        if (full := count >= 8).any():
            excess = wide[full] / count[full] - TOLERATED * usual
            # The sizes are skewed, much as a gamma variable with their mean and variance is.
            freedom = count[full] / redundancy(window) * (usual / std) ** 2
            least = scipy.special.gammaincc(freedom, freedom * np.maximum(1 + excess / usual, 0))
            p_values.append(float(least.min()) * len(least))
        sums, cells = (_merged(each, range(each.ndim)) for each in (sums, cells))
    return min(1.0, min(p_values, default=1.0) * max(len(p_values), 1))


def surroundings_p(raw: Floats, levelled: Floats, valid: Mask) -> float:
    """The p-value that independent noise is no larger round the most extreme cell than elsewhere.

    A noisy patch too small to be told anywhere on the map can be told where it raises an alarm.
    """
    squares = np.square(levelled[valid])
    # The patch must not set the scale. Cut off at 4, normal squares have a mean of 0.9205.
    sizes = np.minimum(
        np.square(levelled) / np.minimum(squares, 4 * squares.mean()).mean() * 0.9205, 16
    )
    peak, p_values = np.unravel_index(np.abs(raw).argmax(), raw.shape), []
    for reach in (1, 2, 4):
        near = tuple(slice(max(at - reach, 0), at + reach + 1) for at in peak)
        freedom = max(int(valid[near].sum()) - 1, 1)
        p_values.append(scipy.special.chdtrc(freedom, sizes[near].sum() - sizes[peak]))
    return min(1.0, 3 * float(min(p_values)))


def _pairs(values: Floats) -> Floats:
    for axis, n in enumerate(values.shape):
        if n > 1:
            values = np.delete(values, 0, axis) + np.delete(values, -1, axis)
    return values


def _merged(values: Floats, axes: Sequence[int], by: int = 2) -> Floats:
    for axis in axes:
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], by), axis)
    return values


def _coarse(field: Field) -> tuple[Floats, int]:
    """Sum the latest steps of the whole map in tiles, few enough to hold; also give their side."""
    shape = field.values.shape
    steps, side = min(shape[0], 1024), 2
    while steps * math.prod(-(-n // side) for n in shape[1:]) > SAMPLE_CELLS // 2:
        side += 1

    def tiles(start: int, stop: int) -> Floats:
        span = shape[0] - steps + start, shape[0] - steps + stop
        mass = field.mass.source.read(*span)
        deviations = field.values.read(*span) / np.sqrt(np.where(mass > 0, mass, 1))
        parts = deviations, np.square(deviations), 1.0 * (mass > 0)
        return np.stack([_merged(np.asarray(part), range(1, len(shape)), side) for part in parts])

    return np.hstack(list(each_span((steps, *shape[1:]), tiles, "Checking the noise"))), side


def _freedom(inflation: Inflation, box: tuple[int, ...], steps: int) -> float:
    """The degrees of freedom in the mean square of a box's sums, as it slides along some steps."""
    boxes = np.repeat([box], steps, axis=0)
    boxes[:, 0] = np.arange(1, steps + 1)
    totals = np.concatenate([[0], inflation(boxes) * boxes[:, 0]])
    lags = np.arange(steps - box[0])
    covariances = totals[lags + box[0]] + totals[abs(lags - box[0])] - 2 * totals[lags]
    weights = np.square(covariances / covariances[0]) * (1 - lags / len(lags))
    return float(len(lags) / (2 * weights.sum() - 1))


def _agreement_p(logs: Floats, where: Mask) -> float:
    """The p-value of the likeness of two maps, given as (2, tiles) at some tiles of a map.

    It goes by ranks, so that the few tiles of one long block are no evidence. The maps'
    difference is pure chance, and its own correlation says how many tiles are independent.
    """
    ranks = logs.argsort().argsort()
    chance = np.zeros(where.shape)
    chance[where] = np.diff(ranks, axis=0)[0]
    padded = [2 * n for n in where.shape]
    related = scipy.fft.irfftn(np.abs(scipy.fft.rfftn(chance, padded)) ** 2, padded)
    count = where.sum() * related.flat[0] ** 2 / max(np.square(related).sum(), 1e-300)
    count = count if chance.any() else where.sum() / 4
    r = np.clip(np.asarray(np.corrcoef(ranks))[0, 1], 0, 1 - 1 / where.sum())
    return float(scipy.special.ndtr(-math.atanh(r) * math.sqrt(max(count - 3, 0))))


def _roughness_tests(deviations: Floats, valid: Mask, axes: range) -> Iterator[tuple[float, float]]:
    """For some axes of the map, whether neighbours change more alike in some places than others.

    Changes from step to step hold much news even where the noise is strongly autocorrelated.
    """
    if (part := 9 * len(valid) // 20) < 5:
        return
    present = valid[1:] & valid[:-1]
    changes = np.diff(deviations, axis=0)
    for axis in axes:
        one, other = (np.delete(changes, end, axis) for end in (0, -1))
        both = np.delete(present, 0, axis) & np.delete(present, -1, axis)
        apart, whole, count = (
            np.stack([each[:part].sum(axis=0), each[-part:].sum(axis=0)])
            for each in (np.square(one - other) * both, (one**2 + other**2) * both, both)
        )
        where = np.asarray(((count > part / 2) & (whole > 0)).all(axis=0))
        logs = np.log(apart[:, where] / whole[:, where] + 1e-12)
        if where.sum() > 5 and (unlike := np.cov(logs)[0, 1]) > UNLIKE**2:
            yield _agreement_p(logs, where), math.exp(2 * math.sqrt(unlike))


def _tile_tests(
    tiles: Floats,
    widths: tuple[int, ...],
    inflation: Inflation | None,
) -> Iterator[tuple[float, float]]:
    """Yield p-values and factors. ``tiles`` is (sums, squares and cells, steps, *map).

    For each duration, one test asks whether any tile varies more than the model says, and another
    whether the tiles differ from each other in the same way in both parts of the record.
    """
    if (part := 9 * tiles.shape[1] // 20) < 5:
        return
    flat = tiles.reshape(3, tiles.shape[1], -1)
    parts = np.stack([flat[:, :part], flat[:, -part:]], axis=1)
    fill = parts[2].mean(axis=1).min(axis=0) / math.prod(widths)
    kept = fill >= 0.5 * max(fill.max(), 0.5)
    if not kept.any():
        return
    sums, squares, cells = parts[..., kept]
    full = kept & (fill >= 0.9 * fill.max())
    sizes = squares.sum(axis=1) / cells.sum(axis=1)
    sums, cells = sums.cumsum(axis=1), cells.cumsum(axis=1)
    for duration in itertools.takewhile(lambda n: 4 * n < part, DURATIONS):
        box = (duration, *widths)
        ratios = np.square(sums[:, duration:] - sums[:, :-duration]).sum(axis=1)
        ratios /= np.maximum((cells[:, duration:] - cells[:, :-duration]).sum(axis=1), 1)
        if inflation is not None:
            worst = float(ratios.min(axis=0).max() / inflation(np.array([box]))[0])
            freedom = _freedom(inflation, box, part)
            chance = scipy.special.chdtrc(freedom, freedom * worst / TOLERATED)
            yield chance**2 * kept.sum(), worst

        # Set against its cells' own variance, a tile's shows its correlation more sharply.
        logs = (np.log(ratios + 1e-12) - np.log(sizes + 1e-12) * (math.prod(box) > 1))[
            :, full[kept]
        ]
        if logs.shape[1] > 5 and (unlike := np.cov(logs)[0, 1]) > UNLIKE**2:
            yield _agreement_p(logs, full.reshape(tiles.shape[2:])), math.exp(2 * math.sqrt(unlike))

"""Noise of unknown distribution: the local-median transform."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from geoscan.core.baseline import Baseline
from geoscan.core.domain import Domain
from geoscan.core.field import Evidence, Field
from geoscan.core.passes import each_span
from geoscan.core.source import Floats, Source, derive, spans
from geoscan.core.validation import INFINITE, is_number, refuse
from geoscan.errors import InputError, idle_warning, unknown_choice
from geoscan.kernels.spec import Statistic
from geoscan.models.base import Model, setting
from geoscan.models.context import Context
from geoscan.models.gaussian import CORRELATION_HELP, Gaussian, check_correlation
from geoscan.models.sample import SAMPLE_CELLS, even_stride
from geoscan.models.world import World

FOR_TAILS = "Even the medians are: the data may have many ties. Use larger bins (--bins)."


@dataclass(frozen=True, eq=False)
class Robust(Model):
    """Any continuous noise, with the median shifted inside a block.

    The grid is cut into bins. Each bin's median is turned into a normal score through its rank
    among all values, and the scores are scanned as Gaussian. A block's edges are those of bins.

    Parameters
    ----------
    bins : int or mapping, optional
        The side of a bin in cells, for all dims or as ``{dim: cells}``. By default 3, or 9 for a
        series, and 1 along a dim too short for two bins.
    correlation : str or mapping, default "auto"
        As for ``Gaussian``, but between bins.

    Examples
    --------
    >>> import geoscan, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_cauchy(400)
    >>> series[100:140] += 20
    >>> blocks = geoscan.identify(series, geoscan.Robust(bins=10))
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (100, 139)
    """

    name: ClassVar[str] = "robust"
    assumes: ClassVar[str] = "the medians of neighbouring values vary about their usual level"

    bins: Any = setting(
        None, "the side of a bin in cells, for all dims or as time=4,lat=2.", by_dim=True
    )
    correlation: Any = setting("auto", CORRELATION_HELP, by_dim=True, plain="none")

    def __post_init__(self) -> None:
        check_correlation(self.correlation)
        sides = self.bins.values() if isinstance(self.bins, Mapping) else [self.bins]
        if self.bins is not None and not all(is_number(n, 0) and n == int(n) for n in sides):
            raise InputError(
                f"bins={self.bins!r} must be a whole number of cells, or one for each dim, such "
                "as {'time': 5}."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """Scan the normal scores of the medians."""
        refuse((INFINITE,), context.domain, data)
        sides = self.bin_sides(context.domain)
        context = dataclasses.replace(context, domain=context.domain.binned(sides))
        scores, in_units = _binned(data, sides, context)
        field = Gaussian(correlation=self.correlation).fit_with(scores, context, FOR_TAILS)
        details = {key: field.details[key] for key in ("correlation", "noise", "noise_reason")}
        details["bins"] = ", ".join(map("{}={}".format, context.domain.dims, sides))
        baseline = dataclasses.replace(field.baseline, notes=field.baseline.notes | {"bins": sides})
        return dataclasses.replace(field, baseline=baseline, details=details, **in_units)

    @classmethod
    def restore(
        cls, data: Source, baseline: Baseline, statistic: Statistic, context: Context
    ) -> Evidence:
        """See ``Model.restore``. The baseline is that of the bins' scores."""
        scores, in_units = _binned(data, baseline.sides, context)
        evidence = Gaussian.restore(scores, baseline, statistic, context)
        return dataclasses.replace(evidence, **in_units)

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``. Noise is drawn for the ranks, and given the data's own values."""
        values = data.read(0, data.shape[0])
        ranked = np.sort(values[~np.isnan(values)])
        scores = np.where(np.isnan(values), np.nan, _normal_scores(values, np.ones(1), ranked))
        gaussian = Gaussian(correlation=self.correlation).world(Source.of(scores), context)
        deviates = scipy.special.ndtri((np.arange(len(ranked)) + 0.5) / len(ranked))

        def draw(rng: np.random.Generator, shift: Floats) -> Floats:
            drawn = np.asarray(gaussian.draw(rng, np.nan_to_num(gaussian.mean)))
            return np.asarray(shift + np.interp(drawn, deviates, ranked))

        iqr = float(np.ptp(np.quantile(ranked, [0.25, 0.75])))
        return World(gaussian.mean * 0, draw, iqr, shifts=True, estimated=True)

    def idle(self, domain: Domain) -> list[str]:
        """See ``Model.idle``."""
        listed = domain.dims[len(domain.lattice) :] if isinstance(self.bins, Mapping) else ()
        binned = [dim for dim in listed if self.bins.get(dim, 1) > 1]
        return [idle_warning(f"bins along {dim!r}", "Places are never binned") for dim in binned]

    def bin_sides(self, domain: Domain) -> tuple[int, ...]:
        """See ``Model.bin_sides``."""
        usual = 3 if sum(n >= 6 for n in domain.shape) > 1 else 9
        sides = {
            dim: usual if n >= 2 * usual else 3 if n >= 6 else 1
            for dim, n in zip(domain.dims, domain.shape, strict=True)
        }
        if isinstance(self.bins, Mapping):
            for dim in self.bins.keys() - sides.keys():
                raise unknown_choice("dim in bins:", dim, domain.dims)
            sides.update(self.bins)
        elif self.bins is not None:
            sides = dict.fromkeys(sides, self.bins)
        return tuple(
            min(int(side), n) if axis in domain.lattice else 1
            for axis, (side, n) in enumerate(zip(sides.values(), domain.shape, strict=True))
        )


def _binned(
    data: Source, sides: tuple[int, ...], context: Context
) -> tuple[Source, dict[str, Any]]:
    """Return the scores of the bins that are the context's cells, and their sums in data units."""
    shape, stride = context.domain.shape, even_stride(data.size, SAMPLE_CELLS)
    medians, counts = (
        context.hold(Source(shape, _Binned(data, sides, shape, part))) for part in (0, 1)
    )

    def some(start: int, stop: int) -> Floats:
        return data.read(start, stop).flat[-start * (data.size // data.shape[0]) % stride :: stride]

    ranked = np.concatenate(list(each_span(data.shape, some, "Ranking the values")))
    ranked = np.sort(ranked[~np.isnan(ranked)])
    scores = context.hold(derive(lambda m, n: _normal_scores(m, n, ranked), medians, counts))
    usual = derive(lambda n: n * float(ranked[len(ranked) // 2]), counts)
    return scores, {"observed": derive(np.multiply, medians, counts), "bins": (counts, usual)}


@dataclass(frozen=True)
class _Binned:
    """Reads the bins' medians (part 0) or their numbers of valid cells (part 1)."""

    data: Source
    sides: tuple[int, ...]
    shape: tuple[int, ...]
    part: int

    def __call__(self, start: int, stop: int) -> Floats:
        steps = self.sides[0]
        pieces = spans((stop - start, steps, *self.data.shape[1:]))
        return np.concatenate([self._read(start + a, start + b) for a, b in pieces])

    def _read(self, start: int, stop: int) -> Floats:
        values = self.data.read(
            start * self.sides[0], min(stop * self.sides[0], self.data.shape[0])
        )
        shape = (stop - start, *self.shape[1:])
        padded = np.full(np.multiply(shape, self.sides), np.nan)
        padded[tuple(slice(n) for n in values.shape)] = values
        split = padded.reshape([n for pair in zip(shape, self.sides, strict=True) for n in pair])
        cells = np.moveaxis(split, range(1, split.ndim, 2), range(len(shape), split.ndim))
        cells = cells.reshape(*shape, -1)
        valid = ~np.isnan(cells)
        counts = valid.sum(axis=-1, keepdims=True)
        if self.part == 1:
            return np.asarray(counts[..., 0], dtype=float)
        # The median's distribution is known only for an odd count, so an even bin drops its last.
        cells[(valid.cumsum(axis=-1) == counts) & (counts % 2 == 0)] = np.nan
        middle = np.maximum(counts - 1, 0) // 2
        return np.take_along_axis(np.sort(cells, axis=-1), middle, axis=-1)[..., 0]


def _normal_scores(medians: Floats, counts: Floats, ranked: Floats) -> Floats:
    """The median of 2k - 1 uniform values is Beta(k, k), whatever the noise."""
    below, up_to = (np.searchsorted(ranked, medians, side) for side in ("left", "right"))
    share = (below + up_to + 1) / (2 * len(ranked) + 2)
    k = np.maximum((counts + 1) // 2, 1)
    tail = np.maximum(scipy.special.betainc(k, k, np.minimum(share, 1 - share)), 1e-300)
    return np.where(counts > 0, np.sign(0.5 - share) * scipy.special.ndtri(tail), np.nan)

"""Phase-randomised surrogates of a whole record, in memory or through scratch files."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.core.field import Singles
from geoscan.core.source import Floats
from geoscan.events.record import Scores, Store

#: The normal deviates at which quantiles are taken. Further out they would be the events' own, so
#: the last slope goes on, as far as any draw.
KNOTS, FAR = np.linspace(-2.5, 2.5, 21), 10.0
#: Quantiles are of so many stretches of a record, which meet every season, and about so many cells.
STRETCHES, SAMPLE_CELLS = 61, 1 << 16
#: Scores are skewed if one side is longer than the other by this share of both. The sides end at
#: this deviate, which a few great events do not reach down to.
SKEWED, SHOULDER = 0.15, 1.5


@dataclass(frozen=True)
class Surrogates:
    """One random phase a frequency, common to all cells and variables, scatters a record's events.

    It keeps every spectrum and cross-spectrum.
    """

    seed: int
    #: Of each variable, standardised, if it is skewed, as scores of daily rain are by their zeros.
    quantiles: tuple[Floats | None, ...]

    @classmethod
    def of(cls, record: Scores, seed: int) -> Surrogates:
        """Take the shape of each variable's distribution from a sample."""
        steps, _, cells = record.shape
        starts = np.unique(np.arange(STRETCHES) * steps // STRETCHES).tolist()
        length = max(min(SAMPLE_CELLS // cells, steps) // STRETCHES, 1)
        stride = max(STRETCHES * cells // SAMPLE_CELLS, 1)
        parts = [
            record.read(at, at + length)[..., k % stride :: stride] for k, at in enumerate(starts)
        ]
        samples = np.hstack([part.swapaxes(0, 1).reshape(part.shape[1], -1) for part in parts])
        return cls(seed, tuple(_skewed_quantiles(each[np.isfinite(each)]) for each in samples))

    def draw(self, scores: Store, out: Store, number: int) -> None:
        """Write a surrogate with the record's gaps. The stores must have the same bands."""
        steps = scores.shape[0]
        circle = scipy.fft.next_fast_len(steps)
        turns = np.random.default_rng([self.seed, number]).random(circle // 2 + 1)
        if circle % 2 == 0:
            turns[-1] = np.floor(2 * turns[-1]) / 2
        phases = np.exp(2j * np.pi * turns).astype(np.complex64)[:, None, None]
        for band in scores.bands:
            values = scores.get(band)
            gaps = ~np.isfinite(values)
            waves = scipy.fft.rfft(np.where(gaps, np.float32(0), values), circle, axis=0)
            # Turning the phases spreads a cell over its gaps and the padding.
            counts = np.maximum(steps - np.count_nonzero(gaps, axis=0), 1).astype(np.float32)
            means = waves[0].real / counts
            waves[0] = 0
            waves *= phases
            series = scipy.fft.irfft(waves, circle, axis=0, overwrite_x=True)[:steps]
            series *= np.sqrt(circle / counts)
            for k, quantiles in enumerate(self.quantiles):
                if quantiles is not None:
                    series[:, k] = _reshaped(series[:, k], quantiles)
            series += means
            series[gaps] = np.nan
            out.put(band, series)


def _skewed_quantiles(sample: Singles) -> Floats | None:
    if not sample.size or not np.ptp(sample):
        return None
    quantiles = np.quantile(sample.astype(np.float64), scipy.special.ndtr(KNOTS))
    low, middle, high = np.interp([-SHOULDER, 0, SHOULDER], KNOTS, quantiles)
    if abs(high + low - 2 * middle) <= SKEWED * (high - low):
        return None
    return np.asarray((quantiles - sample.mean(dtype=np.float64)) / sample.std(dtype=np.float64))


def _reshaped(series: Singles, quantiles: Floats) -> Floats:
    """Give normal series, (steps, cells), these quantiles, with the variances that they had."""
    sizes = np.sqrt(np.square(series, dtype=np.float64).mean(axis=0)) + 1e-30
    slopes = (quantiles[[4, -1]] - quantiles[[0, -5]]) / (KNOTS[4] - KNOTS[0])
    ends = quantiles[[0, -1]] + slopes * [-FAR, FAR]
    knots = np.r_[KNOTS[0] - FAR, KNOTS, KNOTS[-1] + FAR]
    return np.asarray(sizes * np.interp(series / sizes, knots, np.r_[ends[0], quantiles, ends[1]]))

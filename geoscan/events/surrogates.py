"""Phase-randomised surrogates of a whole record, in memory or through scratch files."""

from __future__ import annotations

import numpy as np
import scipy

from geoscan.events.record import Store


def draw(scores: Store, out: Store, seed: int, number: int) -> None:
    """Write a surrogate with the record's gaps. The stores must have the same bands.

    One random phase a frequency, common to all cells and variables, keeps every spectrum and
    cross-spectrum, and scatters the record's own events.
    """
    steps = scores.shape[0]
    circle = scipy.fft.next_fast_len(steps)
    turns = np.random.default_rng([seed, number]).random(circle // 2 + 1)
    # The mean stays, since the scores' own is what their events stand on.
    turns[0] = 0
    if circle % 2 == 0:
        turns[-1] = np.floor(2 * turns[-1]) / 2
    phases = np.exp(2j * np.pi * turns).astype(np.complex64)[:, None, None]
    for band in scores.bands:
        values = scores.get(band)
        gaps = ~np.isfinite(values)
        waves = scipy.fft.rfft(np.where(gaps, np.float32(0), values), circle, axis=0)
        # Turning the phases spreads a cell over its gaps and the padding.
        share = np.maximum(steps - np.count_nonzero(gaps, axis=0), 1) / circle
        waves[0] /= share.astype(np.float32)
        waves[1:] *= phases[1:]
        waves[1:] /= np.sqrt(share).astype(np.float32)
        series = scipy.fft.irfft(waves, circle, axis=0, overwrite_x=True)[:steps]
        series[gaps] = np.nan
        out.put(band, series)

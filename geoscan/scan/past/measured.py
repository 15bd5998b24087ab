"""Standardised anomalies, judged by how far the same boxes strayed in the years before."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoscan.core.cluster import Cluster
from geoscan.core.passes import flat, report
from geoscan.core.plane import Plane
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Mask, Positions, Source, spans
from geoscan.kernels.spec import Kind, Statistic
from geoscan.scan.boxes.families import Side
from geoscan.scan.domains import specialists
from geoscan.scan.options import Options
from geoscan.scan.outcome import Outcome
from geoscan.scan.past.calibration import ANCHOR, MOST_TESTS, Empirical, NullCurve
from geoscan.scan.past.ladder import Ladder
from geoscan.scan.search import Search

#: Each part of the past is scored by the standard deviations of the other parts, as a new step is
#: by those of steps that it had no share in.
FOLDS = 5
#: A box has a standard deviation once its past holds this many sums that share no step.
FEWEST_SUMS = 5
#: The curve passes through the median and a quantile with this many scores beyond it, up to ANCHOR.
BEYOND = 12
#: The scores of measurements never tie, so this only keeps the curve from lying flat.
LEAST_SLOPE = 0.1
#: The past tells nothing of recurrence intervals beyond this many times its length.
FURTHEST = 10
#: A box counts while its latest step has this share of its mean, so that alerts end with events.
ONGOING = 0.25
#: The sums that are held at a time, the steps that they may span, and those worked on at a time.
SLAB_SUMS, SLAB_STEPS, PIECE_SUMS = 1 << 24, 128, 1 << 16


@dataclass(frozen=True, eq=False)
class Past:
    """What the years before have shown of one scan."""

    #: The area of each cell that had data, and 0 for the others.
    weights: Floats
    #: One over the standard deviation of each sum, (durations, zones); 0 where it is not known.
    scales: Floats
    #: The best score of each step; NaN without data.
    scores: Floats


class _Bounded(Empirical):
    def p_value(self, score: float) -> float:
        return max(super().p_value(score), min(1 / (FURTHEST * len(self.maxima)), self.alpha))


class Gauge:
    """Scores the boxes or circles of one map, over each duration that ends at a step."""

    def __init__(
        self, plane: Plane, sides: Sequence[Side], durations: Sequence[int], options: Options
    ) -> None:
        domain = plane.domain
        kind = Ladder if domain.regular else specialists(domain).zones
        self.plane, self.zones = plane, kind(domain, sides[1:], options)
        self.time, self.durations, self.options = sides[0], durations, options

    def learn(self, record: Source) -> Past:
        """Read a record twice: for the standard deviations, and for the scores by them."""
        areas, steps = self.plane.areas / self.plane.areas.mean(), record.shape[0]
        squares = np.zeros((FOLDS, len(self.durations), len(self.zones)), np.float32)
        counts = np.zeros((FOLDS, self.plane.size))
        for span, valid, pieces in self._sums(record, areas, "Measuring the past"):
            counts[fold := span.start * FOLDS // steps] += valid.sum(axis=0)
            for piece, sums in pieces:
                squares[fold, :, piece] += [np.einsum("ij,ij->j", each, each) for each in sums[1:]]
        weights = areas * counts.any(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            seen = self.zones.sums(counts * weights) / self.zones.sums(weights[None])
        every = squares.sum(axis=0), seen.sum(axis=0)
        for fold in range(FOLDS):
            squares[fold] = self._scales(every[0] - squares[fold], every[1] - seen[fold])
        return Past(weights, self._scales(*every), self._best(record, weights, squares))

    def _scales(self, squares: Floats, steps: Floats) -> Any:
        known = (squares > 0) & (steps >= FEWEST_SUMS * np.array(self.durations)[:, None])
        return np.sqrt(np.where(known, steps, 0) / np.where(known, squares, 1)).astype(np.float32)

    def best(self, record: Source, past: Past) -> Floats:
        """Return the best score of each step."""
        return self._best(record, past.weights, [past.scales] * FOLDS)

    def _best(self, record: Source, weights: Floats, scales: Any) -> Floats:
        best, penalties = np.full(record.shape[0], np.nan), self.penalties(weights)
        for span, valid, pieces in self._sums(record, weights, "Scoring"):
            own, top = scales[span.start * FOLDS // len(best)], np.full(len(valid), -np.inf)
            for piece, sums in pieces:
                z = np.maximum.reduce([z * on for z, on in self._z(sums, own[:, piece])])
                top = np.maximum(top, (z - penalties[piece]).max(axis=1))
            best[span] = np.where(valid[:, weights > 0].any(axis=1), top, np.nan)
        return best

    def penalties(self, weights: Floats) -> Any:
        """Kou's, by each zone's share of the area that has data."""
        shares = np.minimum(self.zones.sums(weights[None])[0] / (weights.sum() or 1), 1)
        shares[-1] *= self.zones.whole
        shares *= shares <= (self.options.max_share or 1)
        with np.errstate(divide="ignore"):
            return np.sqrt(2 - 2 * np.log(shares)).astype(np.float32)

    def _z(self, sums: Sequence[Floats], scales: Floats) -> Iterator[tuple[Floats, Mask]]:
        """Yield each duration's z in the direction that is sought, and where it still goes on."""
        latest, direction = sums[0], self.options.direction
        for duration, total, scale in zip(self.durations, sums[1:], scales, strict=True):
            z = total * (-scale if direction == "low" else scale)
            ongoing = total * (latest - ONGOING / duration * total) >= 0
            yield np.abs(z) if direction == "both" else z, ongoing

    def _sums(
        self, record: Source, weights: Floats, stage: str
    ) -> Iterator[tuple[slice, Mask, Iterator[tuple[slice, list[Floats]]]]]:
        """Yield spans that lie within a fold, with their valid cells and the sums that end there.

        Those come for some zones at a time: the sums of one step, then those of each duration.
        """
        steps, lead = record.shape[0], self.durations[-1] - 1
        earlier = np.zeros((lead, len(self.zones)), np.float32)
        length = min(max(SLAB_SUMS // len(self.zones), 1), SLAB_STEPS)
        cuts = {*range(0, steps, length), *(-(-k * steps // FOLDS) for k in range(FOLDS + 1))}

        def pieces(sums: Floats) -> Iterator[tuple[slice, list[Floats]]]:
            for piece in itertools.starmap(slice, spans((len(self.zones), length), PIECE_SUMS)):
                run = np.empty((lead + len(sums), piece.stop - piece.start), np.float32)
                run[:lead], run[lead:] = earlier[:, piece], sums[:, piece]
                earlier[:, piece] = run[len(sums) :]
                shifted = (run[lead - k : len(run) - k] for k in range(lead + 1))
                totals = enumerate(itertools.accumulate(shifted), 1)
                yield piece, [run[lead:], *(each for n, each in totals if n in self.durations)]

        for start, stop in itertools.pairwise(sorted(cuts)):
            values = flat(record.read(start, stop))
            valid = ~np.isnan(values)
            weighted: Any = np.where(valid, values * weights, 0).astype(np.float32)
            yield slice(start, stop), valid, pieces(self.zones.sums(weighted))
            report(stage, stop, steps)

    def calibration(self, past: Past) -> Empirical:
        """Return how rare each score was."""
        scores = past.scores[np.isfinite(past.scores)]
        quantiles = 0.5, min(max(1 - BEYOND / len(scores), 0.75), 1 - ANCHOR)
        least, tests = float(self.penalties(past.weights).min()), min(MOST_TESTS, len(self.zones))
        curve = NullCurve.through(scores, quantiles, tests, least, LEAST_SLOPE)
        return _Bounded(curve, self.options.alpha, 1, True)

    def latest(self, window: Source, past: Past) -> Floats:
        """Return the score of each duration and zone at the last step, going on or not."""
        scores = np.empty_like(past.scales)
        steps = min(self.durations[-1], window.shape[0])
        tail = Source.of(window.read(window.shape[0] - steps, window.shape[0]))
        for _, _, pieces in self._sums(tail, past.weights, "Scoring"):
            for piece, sums in pieces:
                scores[:, piece] = [z[-1] for z, _ in self._z(sums, past.scales[:, piece])]
        return np.asarray(scores - self.penalties(past.weights))

    def outcome(self, window: Source, past: Past) -> Outcome:
        """Return the events that reach the last step."""
        calibration = self.calibration(past)
        search = _Latest(self, window, past, calibration.critical_value)
        return Outcome(
            blocks=[calibration.judged(each) for each in search],
            model="gaussian",
            statistic=Statistic(Kind.GAUSSIAN, 0.0),
            baseline=None,
            calibration=calibration,
            n_candidates=past.scales.size,
            best_score=search.best_score,
            details={"calibration": "past scores", "checks": "{}"},
        )


class _Latest(Search[tuple[int, int]]):
    """A candidate is a duration and a zone. An event is all round it that has half its anomaly."""

    def __init__(self, gauge: Gauge, window: Source, past: Past, wanted: float) -> None:
        super().__init__(gauge.options, wanted)
        self._gauge, self._weights, self._scores = gauge, past.weights, gauge.latest(window, past)
        values = flat(window.read(0, window.shape[0]))
        self._valid = ~np.isnan(values) & (past.weights > 0)
        self._values = np.where(self._valid, values, 0)
        self._free = np.ones(gauge.plane.size, dtype=bool)

    def best(self, floor: float) -> tuple[float, tuple[int, int]] | None:
        while True:
            row, zone = map(int, np.unravel_index(self._scores.argmax(), self._scores.shape))
            score, cells = self._scores[row, zone], self._gauge.zones.members(zone)
            if score <= self.wanted or not self._is_over(cells, self._gauge.durations[row]):
                return (score, (row, zone)) if score > floor else None
            # Among the many parts of an event that is over, some would seem to go on by chance.
            self._drop(np.isin(np.arange(len(self._free)), cells), row)

    def _is_over(self, cells: Positions, duration: int) -> bool:
        """Whether the interval that best fits a box's anomaly ends before the last step."""
        totals = np.cumsum([0, *self._values[-duration:, cells] @ self._weights[cells]])
        starts, stops = np.triu_indices(len(totals), 1)
        fits = (totals[stops] - totals[starts]) * totals[-1] / np.sqrt(stops - starts)
        return bool(stops[fits.argmax()] < len(totals) - 1)

    def refine(self, lead: tuple[int, int], search_score: float) -> Cluster:
        gauge, weights, steps = self._gauge, self._weights, len(self._values)
        zones, duration = gauge.zones, gauge.durations[lead[0]]
        tested, means = zones.members(lead[1]), self._values[-duration:].mean(axis=0)
        level = means[tested] @ weights[tested] / weights[tested].sum()
        # The log likelihood ratio of each cell, and then of each step, for sharing that level.
        evidence = np.where(self._free, duration * weights * level * (means - level / 2), -1e9)
        members = zones.fitted(lead[1], evidence)
        course = self._values[::-1, members] @ weights[members] - level / 2 * weights[members].sum()
        least = min(gauge.time.least, steps)
        start = steps - least - int(np.cumsum(level * course)[least - 1 : gauge.time.most].argmax())
        self._region = self._joined(members, evidence > 0)
        z = math.copysign(search_score + gauge.penalties(weights)[lead[1]], level)
        shape = zones.domain.shape
        inside = self._region & self._valid[start:]
        return Cluster(
            zones.footprint(start, steps, members),
            z,
            search_score,
            search_score,
            0.0,
            n_cells=int(self._valid[start:, members].sum()),
            observed=float(self._values[start:, members].sum()),
            expected=0.0,
            outline=Runs.of_mask(inside, start, shape) if zones.domain.regular else None,
        )

    def _joined(self, members: Any, alike: Mask) -> Mask:
        """Return some cells with all those that are alike and connected to them."""
        alike[members] = True
        pairs = self._gauge.plane.pairs
        one, other = pairs[alike[pairs].all(axis=1)].T
        links = scipy.sparse.coo_array((np.ones(len(one)), (one, other)), (len(alike),) * 2)
        _, labels = scipy.sparse.csgraph.connected_components(links, directed=False)
        return np.isin(labels, labels[members])

    def take(self, cluster: Cluster) -> None:
        self._free &= ~self._gauge.plane.widened(self._region)
        self._drop(~self._free, 0)

    def _drop(self, cells: Mask, row: int) -> None:
        """Drop the zones that hold any of some cells, from one duration up."""
        self._scores[row:, self._gauge.zones.sums(cells[None].astype(np.float64))[0] > 0] = -np.inf

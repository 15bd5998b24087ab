"""Running sums over 1, 3, 9 and more steps, as a record streams by."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.domain import Domain
from geoscan.core.field import Singles
from geoscan.core.passes import RUN_SLABS, Span
from geoscan.core.source import Floats, spans
from geoscan.events.record import Crew, Scores

#: A duration fits this many times into the record, or an event would set its own variance.
PARTS = 8
#: The longest duration in years, unless the steps are yearly. A longer drought is a chain of these.
LONGEST_YEARS = 3
#: Each task reads this many of the longest durations, so that its margins add a sixth at most.
TASK_DURATIONS = 4


@dataclass(frozen=True)
class Duration:
    """Windows of ``steps`` steps, one centred on each successive third of that many.

    Gaps, and steps beyond the record, count as scores of 0.
    """

    steps: int

    @property
    def hop(self) -> int:
        """The steps from one window to the next: window k is centred on steps k hop and on."""
        return max(self.steps // 3, 1)

    def windows(self, span: Span) -> range:
        """The windows that are centred on a span, which starts at a multiple of the hop."""
        return range(span[0] // self.hop, -(-span[1] // self.hop))


def durations_of(domain: Domain, most: int | None = None) -> list[Duration]:
    """Return the powers of 3 that a record can support, up to ``most`` steps."""
    longest = min(domain.shape[0] / PARTS, most or math.inf)
    if domain.steps_per_year is not None:
        longest = min(longest, max(LONGEST_YEARS * domain.steps_per_year, 9))
    return [Duration(3**k) for k in range(1 + int(math.log(max(longest, 1) + 0.5, 3)))]


def task_spans(record: Scores, durations: list[Duration]) -> list[Span]:
    """Cut the record into tasks, by its shape alone."""
    longest, steps = durations[-1], record.shape[0]
    length = max(TASK_DURATIONS * longest.steps, RUN_SLABS * next(spans(record.shape))[1])
    length += -length % longest.hop
    return [(start, min(start + length, steps)) for start in range(0, steps, length)]


def running_sums(
    record: Scores, durations: list[Duration], span: Span
) -> Iterator[tuple[int, int, Singles]]:
    """Yield a duration's number, a window's number, and the sums of the windows from that one on.

    Each duration's windows come in order. Every third one is a third of the next duration's.
    """
    margin = durations[-1].hop if durations[1:] else 0
    origin, end = span[0] - margin, span[1] + -span[1] % max(margin, 1) + margin
    held = [np.empty((0, *record.shape[1:]), np.float32) for _ in durations]
    firsts = [origin // duration.hop for duration in durations]
    for start, stop in spans((end - origin, *record.shape[1:])):
        sums = fresh = _padded(record, origin + start, origin + stop)
        for k, duration in enumerate(durations):
            first = firsts[k]
            if k:
                thirds = np.concatenate([held[k], fresh])
                held[k], first = thirds[-2:].copy(), first + 1
                sums = thirds[:-2] + thirds[1:-1]
                sums += thirds[2:]
                fresh = sums[(1 - first) % 3 :: 3]
            firsts[k] += len(sums)
            wanted = duration.windows(span)
            skip = max(wanted.start - first, 0)
            if len(inside := sums[skip : max(wanted.stop - first, 0)]):
                yield k, first + skip, inside


def standard_deviations(record: Scores, durations: list[Duration], crew: Crew) -> Floats:
    """Return that of each running sum, (durations, variables, cells), in units of one step's."""
    work = functools.partial(_moments, record, durations)
    tasks = crew.reading(work, task_spans(record, durations), "Measuring the running means")
    counts = [len(duration.windows((0, record.shape[0]))) for duration in durations]
    means, squares = functools.reduce(np.add, tasks).swapaxes(0, 1) / np.c_[counts]
    variances = np.maximum(squares - means**2, 0)
    steps = np.c_[[duration.steps for duration in durations]]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.sqrt(variances / variances[0])
    # A cell that never varies, or that only alternates, is given no easier a threshold than noise.
    ratios = np.where(variances[0] > 1e-9 * squares[0], ratios, steps).clip(np.sqrt(steps) / 2)
    return np.asarray(np.minimum(ratios, steps).reshape(-1, *record.shape[1:]))


def _moments(record: Scores, durations: list[Duration], span: Span) -> Floats:
    moments = np.zeros((len(durations), 2, math.prod(record.shape[1:])))
    for k, _, sums in running_sums(record, durations, span):
        kernels.regions.add_moments(sums.reshape(len(sums), -1), moments[k])
    return moments


def _padded(record: Scores, start: int, stop: int) -> Singles:
    values = np.zeros((stop - start, *record.shape[1:]), dtype=np.float32)
    first, last = max(start, 0), min(stop, record.shape[0])
    if first < last:
        scores = record.read(first, last)
        np.copyto(values[first - start : last - start], scores, where=np.isfinite(scores))
    return values

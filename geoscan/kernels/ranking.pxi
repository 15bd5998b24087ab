# Part of boxes.pyx: the ranking of the observed data.

cimport cython
from libc.math cimport INFINITY, floor
from libc.stdint cimport int64_t

from geoscan.kernels.chords cimport WIDEST_CHORD, Chord, Rise, no_rise, rise_bound, risen
from geoscan.kernels.lanes cimport LANES, lanes, lanes_fill, lanes_load, lanes_mul, lanes_store
from geoscan.kernels.runs cimport any_outside
from geoscan.kernels.statistic cimport ALL_BINS, bin_of, score_of, thresholds
from geoscan.kernels.sums cimport line_of
from geoscan.kernels.walk cimport Run, advance, rewind, run_start, touches_any

import numpy as np


def rank_order(scores, boxes):
    """Order boxes, (n, 2, axes), by falling score, then by volume, start and stop."""
    order = np.argsort(-scores)
    ranked = scores[order]
    if not (ranked[1:] == ranked[:len(ranked) - 1]).any():
        return order
    volumes = np.prod(boxes[:, 1] - boxes[:, 0], axis=1)
    edges = boxes.reshape(len(boxes), -1).T
    return np.lexsort((*edges[::-1], volumes, -scores))


def first_clear(
    const int64_t[:, :, ::1] boxes, Py_ssize_t start, const int64_t[:, :, ::1] taken,
    const int64_t[::1] lengths,
):
    """The first of the boxes from ``start`` on that touches no taken one, or their number."""
    if not (
        start >= 0 and boxes.shape[1] == taken.shape[1] == 2
        and boxes.shape[2] == taken.shape[2] == lengths.shape[0]
    ):
        raise ValueError("give boxes as (n, 2, axes), and a length for each axis")
    with nogil:
        while start < boxes.shape[0] and touches_any(
            &boxes[start, 0, 0], &boxes[start, 1, 0], taken, lengths
        ):
            start += 1
    return start


@cython.final
cdef class Ranking(Screen):
    """Keeps the head of the ranking of the boxes that touch no excluded box.

    The head holds the boxes that score ``wanted`` or more, but at least ``least`` and at most
    ``most``. Part ``part`` of ``n_parts`` takes its share of the leading axis's intervals.
    There is only one field, so here the lanes hold 16 chords that together span all masses.
    """

    cdef float[::1] excess  # the line less its expectation
    cdef const double[::1] exact_factors  # (shapes,)
    cdef double[::1] needed  # (bins,)
    cdef Py_ssize_t chord_bins
    cdef const int64_t[:, :, ::1] excluded  # (n, 2, axes)
    cdef const int64_t[::1] lengths
    cdef double[::1] scores
    cdef int64_t[:, :, ::1] boxes
    cdef Py_ssize_t count, room, least, most
    cdef double wanted, floor
    cdef object failure

    def __init__(
        self, plan, rule, cancel, *, factors, excluded, wanted, least, most, part, n_parts
    ):
        Screen.__init__(self, plan, rule, cancel, False, (factors != 1).any(), 1)
        if len(factors) != self.volumes.shape[0] or excluded.shape[1:] != (2, self.walk.ndim):
            raise ValueError("the factors or the excluded boxes do not fit the plan")
        if not 0 < least <= most:
            raise ValueError("keep at least one box")
        self.exact_factors, self.excluded = factors, excluded
        if self.factored:
            self.factors = np.repeat(factors.astype(np.float32)[:, None], LANES, axis=1)
        self.chord_bins = (self.scorer.n_bins + LANES - 1) // LANES
        if self.chord_bins > WIDEST_CHORD:
            raise ValueError("the masses span more than float64 can sum exactly")
        self.needed = np.empty(self.scorer.n_bins)
        self.wanted, self.least, self.most = wanted, least, most
        self.walk.part, self.walk.n_parts = part, n_parts
        self.lengths = np.array(plan.lengths, dtype=np.int64)
        self.excess = np.zeros(self.points, dtype=np.float32)
        self.scores = np.empty(2 * most)
        self.boxes = np.empty((2 * most, 2, self.walk.ndim), dtype=np.int64)
        self.room, self.floor = 2 * least, -INFINITY
        self.set_bars()
        rewind(&self.walk)

    def feed(self, const double[::1] values, const double[::1] mass):
        """Take the next planes: values (cells,) and, if masses vary, mass (cells,)."""
        advance(&self.walk, <const char*>&values[0], values.shape[0], mass)
        if self.failure is not None:
            raise self.failure

    def finish(self):
        """Return the scores and boxes in rank order, and whether any box was left out."""
        self.prune()
        kept = np.array(self.scores[:self.count]), np.array(self.boxes[:self.count])
        return *kept, self.floor > -INFINITY

    cdef int prune(self) except -1:
        scores = np.asarray(self.scores)[:self.count]
        boxes = np.asarray(self.boxes)[:self.count]
        keep = min(max(np.count_nonzero(scores >= self.wanted) + 1, self.least), self.most)
        order = rank_order(scores, boxes)[:keep]
        scores[:keep], boxes[:keep] = scores[order], boxes[order]
        if keep < self.count:
            self.count = keep
            self.floor = scores[keep - 1]
            self.set_bars()
        self.room = 2 * keep

    cdef void set_bars(self) noexcept nogil:
        cdef Py_ssize_t first = self.scorer.first_bin, n = self.scorer.n_bins, i
        cdef int side
        self.version += 1
        for side in range(2):
            if self.scorer.wanted[side]:
                thresholds(&self.scorer, self.floor, side, &self.needed[0])
            self.bars[side, 0, 0] = INFINITY
            for i in range(n + WIDEST_CHORD):
                lanes_store(&self.bars[side, first + i, 0], lanes_fill(
                    self.needed[i] if i < n and self.scorer.wanted[side] else INFINITY
                ))

    cdef void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t shape, low = 0, high = ALL_BINS
        cdef const Run* run
        if not self.survey(first, last):
            return
        if self.crowded[self.node_of[first]]:
            low, high = ALL_BINS, 0
            self.centre()
            if self.scorer.wanted[0]:
                self.screen(0, first, last, &low, &high)
            if self.scorer.wanted[1]:
                self.screen(1, first, last, &low, &high)
        if low < high:
            for shape in range(first, last):
                run = &self.walk.runs[shape]
                if not self.walk.cancel[0] and self.may_weigh(run, low, high):
                    self.inspect(run, shape)

    cdef inline void centre(self) noexcept nogil:
        cdef const double* high = <const double*>self.walk.values.high
        cdef const double* low = <const double*>self.walk.values.low
        cdef const double* masses
        cdef float* excess = &self.excess[0]
        cdef double rate = self.scorer.rate, each = rate * self.lightest
        cdef Py_ssize_t i
        if self.walk.weighted:
            masses = <const double*>line_of(&self.walk.masses)
            for i in range(self.points):
                excess[i] = <float>(high[i] - low[i] - rate * masses[i])
        else:
            for i in range(self.points):
                excess[i] = <float>(high[i] - low[i] - each * i)

    cdef inline void screen(
        self, int side, Py_ssize_t first, Py_ssize_t last, Py_ssize_t* low, Py_ssize_t* high
    ) noexcept nogil:
        """Widen the bins ``low:high`` to those of every chord that the line fails."""
        cdef Py_ssize_t node = self.node_of[first] if self.factored else 0, i, start
        cdef Chord* chords = <Chord*>&self.chords[node, side, 0, 0]
        cdef const float* excess = &self.excess[0]
        cdef const float* shares = &self.shares[0]
        cdef lanes slope = lanes_mul(lanes_load(chords.slope), lanes_fill(self.share_unit))
        cdef float sign = 1 - 2 * side
        cdef float bound[LANES]
        cdef Rise rise = no_rise()
        cdef Chord one
        for i in range(1, self.points):
            rise = risen(rise, lanes_fill(sign * excess[i]), slope, shares[i])
        lanes_store(bound, rise_bound(rise, slope, shares[self.points - 1]))
        for i in range(
            (self.low_bin - self.scorer.first_bin) // self.chord_bins,
            (self.high_bin - self.scorer.first_bin) // self.chord_bins + 1,
        ):
            if bound[i] > chords.height[i]:
                start = self.scorer.first_bin + i * self.chord_bins
                low[0], high[0] = min(low[0], start), max(high[0], start + self.chord_bins)
                if self.stamps[node, side, i] < self.version:
                    self.stamps[node, side, i] = self.version
                    self.fit(&one, side, start, self.chord_bins, first, last)
                    chords.height[i], chords.slope[i] = one.height[0], one.slope[0]

    cdef void inspect(self, const Run* run, Py_ssize_t shape) noexcept nogil:
        cdef const double* line = <const double*>line_of(&self.walk.values)
        cdef const double* masses = NULL
        cdef const float* above = &self.bars[0, 0, 0]
        cdef const float* below = &self.bars[1, 0, 0]
        cdef double mass = 0, rate = self.scorer.rate, factor = self.exact_factors[shape]
        cdef double excess, score
        cdef Py_ssize_t i, at, index, width = run.width, axis = self.walk.ndim - 1
        if self.walk.weighted:
            masses = <const double*>line_of(&self.walk.masses)
        else:
            mass = self.shape_mass[shape]
            index = bin_of(mass) * LANES
            if not any_outside(
                line, run, rate * mass - below[index] / factor, rate * mass + above[index] / factor
            ):
                return
        for i in range(run.count):
            at = run_start(run, i)
            if masses != NULL:
                mass = masses[at + width] - masses[at]
            excess = (line[at + width] - line[at] - rate * mass) * factor
            index = bin_of(mass) * LANES
            if (excess > above[index]) | (-excess > below[index]) and not self.too_wide(mass):
                self.walk.starts[axis], self.walk.stops[axis] = at, at + width
                score = score_of(&self.scorer, excess, mass)
                if score >= self.floor and score > -INFINITY and not self.blocked():
                    self.record(score)

    cdef bint blocked(self) noexcept nogil:
        return touches_any(self.walk.starts, self.walk.stops, self.excluded, self.lengths)

    cdef void record(self, double score) noexcept nogil:
        cdef int axis
        self.scores[self.count] = score
        for axis in range(self.walk.ndim):
            self.boxes[self.count, 0, axis] = self.walk.starts[axis]
            self.boxes[self.count, 1, axis] = self.walk.stops[axis]
        self.count += 1
        if self.count == self.room:
            with gil:
                self.make_room()

    cdef void make_room(self) noexcept:
        try:
            self.prune()
        except BaseException as error:
            self.failure, self.count = error, 0

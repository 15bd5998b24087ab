# Part of boxes.pyx: the null maxima of 16 replicates.

cimport cython
from libc.math cimport INFINITY, floor, rint
from libc.stdint cimport int64_t, uint8_t

from geoscan.kernels.chords cimport WIDEST_CHORD, Chord, Rise, no_rise, rise_bound, risen
from geoscan.kernels.coarse cimport Coarse, clears, open_coarse, round_rows, round_weights
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_any_greater, lanes_fill, lanes_load, lanes_max, lanes_mul, lanes_store,
    lanes_sub,
)
from geoscan.kernels.runs cimport gap, run_peak
from geoscan.kernels.statistic cimport (
    ALL_BINS, BINS_PER_GROUP, bin_of, group_of, score_of, thresholds,
)
from geoscan.kernels.sums cimport compensate, line_of
from geoscan.kernels.walk cimport Run, advance, rewind, run_start

import numpy as np

cdef enum:
    # Thresholds are tabulated for scores from -12 to 20 in eighths.
    RUNGS = 256
    RUNGS_PER_UNIT = 8
    LOWEST_RUNG = -12
    # Chords start every half doubling of mass and span three and a half doublings.
    CHORD_STEP = 8
    CHORD_BINS = 56
    # A failed chord is fitted again once the bars have risen this often, about once a lane.
    PATIENCE = 16


@cython.final
cdef class Maxima(Screen):
    """Takes replicates less their expectation and returns each one's largest score per group.

    A box is scored only if it passes the bar of its mass bin, which rises with each lane's best
    score so far. Boxes of one shape and mass share a penalty, so only their largest sum counts.
    """

    cdef double[:, ::1] best  # (groups, LANES)
    cdef Py_ssize_t[:, ::1] rung  # (groups, LANES)
    cdef double[:, :, ::1] ladder  # (RUNGS, side, bins)
    cdef uint8_t[::1] rung_known
    cdef int64_t first_version  # of this batch
    cdef Coarse coarse
    cdef bint rounded  # whether ``coarse`` holds the current line

    def __init__(self, plan, rule, cancel, bint factored):
        chords = Scorer(rule).scorer.n_bins // CHORD_STEP + 1
        Screen.__init__(self, plan, rule, cancel, True, factored, chords)
        self.best = np.empty((self.scorer.n_groups, LANES))
        self.rung = np.empty((self.scorer.n_groups, LANES), dtype=np.intp)
        self.ladder = np.zeros((RUNGS, 2, self.scorer.n_bins))
        self.rung_known = np.zeros(RUNGS, dtype=np.uint8)
        # Sums of counts are rounded to whole cases, so the drift of a long record must stay small.
        spread = (self.scorer.rate * self.scorer.total) ** 0.5
        if self.scorer.discrete and spread * 2.0 ** -23 * max(plan.lengths) > 0.05:
            compensate(&self.walk.values, self.memory)
        open_coarse(&self.coarse, &self.walk, self.crowded.shape[0], self.memory)
        self.walk.step = self.walk.n_steps

    def start(self, factors):
        """Begin a batch. If ``factored``, factors (shapes, 16) multiply the sums."""
        cdef Py_ssize_t first = self.scorer.first_bin, last = first + self.scorer.n_bins
        if self.factored:
            if factors.shape != (self.volumes.shape[0], LANES):
                raise ValueError("give one factor for each shape and lane")
            self.factors = factors
        self.best[:, :] = -INFINITY
        self.rung[:, :] = 0
        self.bars[:, 0, :] = INFINITY
        self.bars[:, first:last, :] = 0
        self.bars[:, last:last + WIDEST_CHORD, :] = INFINITY
        self.version += 1
        self.first_version, self.coarse.turn = self.version, -1
        with nogil:
            rewind(&self.walk)

    def feed(self, const float[::1] values, const double[::1] mass):
        """Take the next planes: values (cells * 16,) and, if masses vary, mass (cells,)."""
        advance(&self.walk, <const char*>&values[0], values.shape[0] // LANES, mass)

    def finish(self):
        """Return the maxima, (groups, 16), with -inf where no box qualified."""
        return np.array(self.best)

    cdef void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t chord, end, low, high, origin = self.scorer.first_bin
        cdef int side, failed
        if not self.survey(first, last):
            return
        self.rounded = self.crowded[self.node_of[first]] and round_rows(
            &self.coarse, &self.walk, self.node_of[first]
        )
        if self.rounded and self.walk.weighted:
            round_weights(&self.coarse, &self.cells[0], <float>(self.heaviest / self.scorer.total))
        for side in range(2):
            if not self.scorer.wanted[side]:
                continue
            low, high = 0, ALL_BINS
            if self.crowded[self.node_of[first]]:
                low, high = ALL_BINS, 0
                chord = (self.low_bin - origin) // CHORD_STEP
                end = (self.high_bin - origin) // CHORD_STEP + 1
                while chord < end:
                    failed = self.try_chords(side, chord, end, first, last)
                    if failed:
                        low = min(low, origin + chord * CHORD_STEP + (failed == 2) * CHORD_BINS)
                        high = origin + chord * CHORD_STEP + (1 + (failed >= 2)) * CHORD_BINS
                    chord += 2 * CHORD_BINS // CHORD_STEP
                    if chord < end and self.offer_few(
                        side, origin + chord * CHORD_STEP, first, last
                    ):
                        break
            if low < high:
                self.scan(side, low, high, first, last)

    cdef inline const float* term(self, int second) noexcept nogil:
        """The current line is its first term less its second."""
        return <const float*>(self.walk.values.low if second else self.walk.values.high)

    cdef inline bint offer_few(
        self, int side, Py_ssize_t low_bin, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """Offer the boxes from a bin upward, if they are so few that a screen would cost more."""
        cdef const float* high = self.term(side)
        cdef const float* low = self.term(1 - side)
        cdef Py_ssize_t lightest = last, boxes = 0, shape, i, start, stop
        cdef const Run* run
        cdef lanes peak
        if self.walk.weighted:
            return False
        while lightest > first and bin_of(self.shape_mass[lightest - 1]) >= low_bin:
            lightest -= 1
            boxes += self.walk.runs[lightest].count
        if 2 * boxes > self.points:
            return False
        for shape in range(lightest, last):
            run = &self.walk.runs[shape]
            peak = lanes_fill(-INFINITY)
            for i in range(run.count):
                start = run_start(run, i) * LANES
                stop = start + run.width * LANES
                peak = lanes_max(peak, lanes_sub(gap(high, low, stop), gap(high, low, start)))
            self.offer(peak, self.shape_mass[shape], shape, side)
        return True

    cdef inline int try_chords(
        self, int side, Py_ssize_t chord, Py_ssize_t end, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """Try the line against a chord and the next; a bit is set for each that it fails."""
        cdef Py_ssize_t following = chord + CHORD_BINS // CHORD_STEP
        cdef Py_ssize_t other = following if following < end else chord
        cdef const Chord* lighter = self.chord(side, chord, first, last, self.first_version)
        cdef const Chord* heavier = self.chord(side, other, first, last, self.first_version)
        cdef int failed
        if self.rounded and clears(
            &self.coarse, &self.walk, side, lighter, heavier,
            <float>(self.heaviest / self.scorer.total), self.points,
        ):
            return 0
        failed = self.screen(side, lighter, heavier)
        if failed & 1:
            self.chord(side, chord, first, last, self.version - PATIENCE)
        if failed & 2:
            self.chord(side, other, first, last, self.version - PATIENCE)
        return failed

    cdef int screen(self, int side, const Chord* lighter, const Chord* heavier) noexcept nogil:
        cdef Py_ssize_t i
        cdef const float* high = self.term(side)
        cdef const float* low = self.term(1 - side)
        cdef const float* shares = &self.shares[0]
        cdef lanes slope = lanes_mul(lanes_load(lighter.slope), lanes_fill(self.share_unit))
        cdef lanes other_slope = lanes_mul(lanes_load(heavier.slope), lanes_fill(self.share_unit))
        cdef Rise rise = no_rise(), other_rise = no_rise()
        cdef float whole = shares[self.points - 1]
        cdef lanes sums
        cdef int failed = 0
        if heavier == lighter:
            for i in range(1, self.points):
                rise = risen(rise, gap(high, low, i * LANES), slope, shares[i])
        else:
            # Two points a turn. Point 0 is zero, so taking it in changes nothing.
            for i in range(self.points % 2, self.points, 2):
                sums = gap(high, low, i * LANES)
                rise = risen(rise, sums, slope, shares[i])
                other_rise = risen(other_rise, sums, other_slope, shares[i])
                sums = gap(high, low, (i + 1) * LANES)
                rise = risen(rise, sums, slope, shares[i + 1])
                other_rise = risen(other_rise, sums, other_slope, shares[i + 1])
        if lanes_any_greater(rise_bound(rise, slope, whole), lanes_load(lighter.height)):
            failed = 1
        if heavier != lighter and lanes_any_greater(
            rise_bound(other_rise, other_slope, whole), lanes_load(heavier.height)
        ):
            failed += 2
        return failed

    cdef inline const Chord* chord(
        self, int side, Py_ssize_t index, Py_ssize_t first, Py_ssize_t last, int64_t since
    ) noexcept nogil:
        """A chord, fitted anew if it is older than the version ``since``."""
        cdef Py_ssize_t node = self.node_of[first] if self.factored else 0
        cdef Chord* chord = <Chord*>&self.chords[node, side, index, 0]
        if self.stamps[node, side, index] < since:
            self.stamps[node, side, index] = self.version
            self.fit(
                chord, side, self.scorer.first_bin + index * CHORD_STEP, CHORD_BINS, first, last
            )
        return chord

    cdef void scan(
        self, int side, Py_ssize_t low_bin, Py_ssize_t high_bin, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """Go through the boxes of the line that may lie in a range of bins."""
        cdef const float* line = <const float*>line_of(&self.walk.values)
        cdef const float* high
        cdef const float* low
        cdef const Run* run
        cdef Py_ssize_t shape
        for shape in range(first, last):
            run = &self.walk.runs[shape]
            if self.walk.cancel[0] or not self.may_weigh(run, low_bin, high_bin):
                continue
            high = line + (0 if side else run.width * LANES)
            low = line + (run.width * LANES if side else 0)
            if self.walk.weighted:
                self.sift(high, low, run, shape, side)
            else:
                self.offer(run_peak(high, low, run), self.shape_mass[shape], shape, side)

    cdef inline void sift(
        self, const float* high, const float* low, const Run* run, Py_ssize_t shape, int side
    ) noexcept nogil:
        cdef const double* before = <const double*>line_of(&self.walk.masses)
        cdef const double* after = before + run.width
        cdef const float* bars = &self.bars[side, 0, 0]
        cdef lanes factor = self.factor(shape), sums
        cdef Py_ssize_t at = 0, stride = run.stride, end = (run.count - 1) * stride
        cdef double mass
        while at < end:
            sums = gap(high, low, at * LANES)
            mass = after[at] - before[at]
            if lanes_any_greater(lanes_mul(sums, factor), lanes_load(bars + bin_of(mass) * LANES)):
                self.consider(sums, mass, shape, side)
            at += stride
        at = run.last
        self.offer(gap(high, low, at * LANES), after[at] - before[at], shape, side)

    cdef inline void offer(
        self, lanes sums, double mass, Py_ssize_t shape, int side
    ) noexcept nogil:
        cdef lanes bar = lanes_load(&self.bars[side, bin_of(mass), 0])
        if lanes_any_greater(lanes_mul(sums, self.factor(shape)), bar):
            self.consider(sums, mass, shape, side)

    cdef void consider(self, lanes sums, double mass, Py_ssize_t shape, int side) noexcept nogil:
        """Score one box exactly in each lane that passes its threshold."""
        cdef float each[LANES]
        cdef Py_ssize_t index = bin_of(mass), group = group_of(&self.scorer, index), lane
        cdef double excess, score, expected = self.scorer.rate * mass
        if mass > self.scorer.max_mass or self.too_wide(mass):
            return
        lanes_store(each, sums)
        for lane in range(LANES):
            excess = each[lane] * self.factors[shape if self.factored else 0, lane]
            if not excess > self.bars[side, index, lane]:
                continue
            if side:
                excess = -excess
            if self.scorer.discrete:
                # The count is whole, which undoes float32 rounding and makes ties exact.
                excess = rint(excess + expected) - expected
            score = score_of(&self.scorer, excess, mass)
            if score > self.best[group, lane]:
                self.best[group, lane] = score
                self.raise_bars(group, lane, score)

    cdef void raise_bars(self, Py_ssize_t group, Py_ssize_t lane, double score) noexcept nogil:
        cdef Py_ssize_t rung, i, first = group * BINS_PER_GROUP, last = self.scorer.n_bins
        cdef int side
        rung = <Py_ssize_t>min(floor((score - LOWEST_RUNG) * RUNGS_PER_UNIT), RUNGS - 1.0)
        if rung <= self.rung[group, lane]:
            return
        self.rung[group, lane] = rung
        self.version += 1
        if group < self.scorer.n_groups - 1:
            last = min(last, first + BINS_PER_GROUP)
        for side in range(2):
            if not self.scorer.wanted[side]:
                continue
            if not self.rung_known[rung]:
                score = LOWEST_RUNG + rung / <double>RUNGS_PER_UNIT
                thresholds(&self.scorer, score, side, &self.ladder[rung, side, 0])
            for i in range(first, last):
                self.bars[side, self.scorer.first_bin + i, lane] = self.ladder[rung, side, i]
        self.rung_known[rung] = True

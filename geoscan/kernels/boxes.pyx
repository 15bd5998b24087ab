"""Box scans: the null maxima of 16 replicates, and the ranking of the observed data."""

cimport cython
from libc.math cimport INFINITY, floor, rint
from libc.stdint cimport int64_t, uint8_t, uint32_t

from geoscan.kernels.bits cimport as_bits, as_float
from geoscan.kernels.buffers cimport aligned
from geoscan.kernels.chords cimport WIDEST_CHORD, Chord, Rise, no_rise, rise_bound, risen
from geoscan.kernels.coarse cimport Coarse, clears, open_coarse, round_rows, round_weights
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_any_greater, lanes_div, lanes_fill, lanes_less_product, lanes_load,
    lanes_max, lanes_min, lanes_mul, lanes_store, lanes_sub,
)
from geoscan.kernels.runs cimport any_outside, gap, run_peak
from geoscan.kernels.statistic cimport (
    ALL_BINS, BINS_PER_GROUP, Scoring, bin_of, bin_start, group_of, read_rule, root_of, score_of,
    thresholds,
)
from geoscan.kernels.sums cimport Sums, compensate, line_of
from geoscan.kernels.walk cimport Run, Walk, advance, open_walk, rewind, run_start, touches_any

import mmap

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


def aligned_array(Py_ssize_t count, dtype, bint zeroed=True):
    """An array that starts on a cache line."""
    return aligned(count, dtype, zeroed)


cdef class Scorer:
    """Scores boxes by a ``geoscan.kernels.spec.Rule``."""

    cdef Scoring scorer
    cdef list memory

    def __init__(self, rule):
        self.memory = []
        read_rule(&self.scorer, rule, self.memory)

    def evaluate(self, double total, double mass, double factor=1):
        """Return z and the score of one box; ``factor`` multiplies its excess."""
        cdef double excess = (total - self.scorer.rate * mass) * factor
        cdef double root = root_of(&self.scorer, excess, mass) if mass > 0 else 0
        return (root if excess >= 0 else -root), score_of(&self.scorer, excess, mass)

    def best_interval(
        self, const double[::1] sums, const double[::1] masses, const double[::1] factors, starts,
        stops, double sign,
    ):
        """Return the best (score, start, stop) for edges in two ranges, with this sign.

        Sums and masses run along one axis. Factors are by width, and 0 forbids a width.
        """
        cdef Py_ssize_t start, stop, best_start = 0, best_stop = 0
        cdef Py_ssize_t start_from = starts.start, start_to = starts.stop
        cdef Py_ssize_t stop_from = stops.start, stop_to = stops.stop
        cdef double mass, excess, score, best = -INFINITY, rate = self.scorer.rate
        if start_from < 0 or stop_to > min(sums.shape[0], masses.shape[0], factors.shape[0]):
            raise ValueError("the edges lie outside the sums")
        for start in range(start_from, start_to):
            for stop in range(max(stop_from, start + 1), stop_to):
                mass = masses[stop] - masses[start]
                excess = (sums[stop] - sums[start] - rate * mass) * factors[stop - start]
                if excess * sign > 0:
                    score = score_of(&self.scorer, excess, mass)
                    if score > best:
                        best, best_start, best_stop = score, start, stop
        return best, best_start, best_stop


cdef class Screen(Scorer):
    """A walk that knows what excess a box of each mass must pass to matter.

    A node is the set of runs that are scanned on one line. With factors, which differ by shape,
    each node has chords of its own. A chord fitted to lower bars stays valid, so it is fitted
    again only when a line fails it and its stamp is older than ``version``.
    """

    cdef Walk walk
    cdef const double[::1] shape_mass  # (shapes,) where all cells have one mass
    cdef float[:, :, ::1] bars  # (side, ALL_BINS, LANES); only the used bins are ever touched
    cdef const float[:, ::1] factors  # (shapes or 1, LANES)
    cdef bint factored
    cdef float[:, :, :, ::1] chords  # (nodes or 1, side, chords, a Chord)
    cdef int64_t[:, :, ::1] stamps
    cdef int64_t version
    cdef const int64_t[::1] node_of, volumes  # (shapes,)
    cdef const uint8_t[::1] crowded  # (nodes,) whether there are enough boxes to repay a screen
    cdef double heaviest_cell, max_share
    # The current line: its running mass and its cells' as shares of the total; its extreme cells.
    cdef float[::1] shares, cells
    cdef float share_unit
    cdef double lightest, heaviest
    cdef Py_ssize_t points, low_bin, high_bin

    def __init__(self, plan, rule, cancel, bint laned, bint factored, Py_ssize_t n_chords):
        Scorer.__init__(self, rule)
        weighted = rule.cell_mass is None
        open_walk(&self.walk, plan, cancel, laned, weighted, visit_line, <void*>self, self.memory)
        if not weighted:
            self.shape_mass = plan.volumes * float(rule.cell_mass)
        length = plan.lengths[self.walk.ndim - 1]
        boxes = np.bincount(plan.node_of, plan.runs[:, 2])
        nodes = len(boxes) if factored else 1
        self.factored, self.node_of, self.volumes = factored, plan.node_of, plan.volumes
        self.points = min(length + plan.wraps * (plan.runs[:, 0].max() - 1), 2 * length - 1) + 1
        self.crowded = (boxes > (1 if self.walk.weighted else 2) * self.points + 8).astype(np.uint8)
        self.heaviest_cell, self.max_share = rule.heaviest_cell, rule.max_share
        self.shares = np.arange(self.points, dtype=np.float32)
        self.cells = np.zeros(self.points, dtype=np.float32)
        # Mapped directly, because NumPy would ask for huge pages and pay to clear them.
        pages = mmap.mmap(-1, 2 * ALL_BINS * LANES * 4)
        self.bars = np.frombuffer(pages, np.float32).reshape(2, -1, LANES)
        chords = aligned(nodes * n_chords * 4 * LANES, np.float32, True)
        self.chords = chords.reshape(nodes, 2, n_chords, 2 * LANES)
        self.stamps = np.zeros((nodes, 2, max(n_chords, LANES)), dtype=np.int64)
        self.factors = np.ones((1, LANES), dtype=np.float32)

    cdef void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Scan runs ``first:last`` on the current line. Subclasses say how."""

    cdef inline bint too_wide(self, double mass) noexcept nogil:
        """Whether a box of the current line holds too much of the map at its steps."""
        cdef const Sums* masses = &self.walk.masses
        cdef Py_ssize_t corner = masses.size[1] - 1
        cdef Py_ssize_t steps = self.walk.stops[0] - self.walk.starts[0]
        cdef double whole = self.heaviest_cell * self.walk.plane_cells * steps
        if self.max_share >= 1:
            return False
        if self.walk.weighted:
            whole = (<const double*>masses.newer)[corner] - (<const double*>masses.older)[corner]
        return mass > self.max_share * whole

    cdef inline lanes factor(self, Py_ssize_t shape) noexcept nogil:
        return lanes_load(&self.factors[shape if self.factored else 0, 0])

    cdef inline bint survey(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Find the masses that this line's boxes can have; False if none qualifies."""
        cdef const double* line
        cdef float* shares = &self.shares[0]
        cdef float* cells = &self.cells[0]
        cdef double least, most, total = self.scorer.total, scale = 1 / total
        cdef uint32_t bits, lowest = ~(<uint32_t>0), lowest_filled = lowest, highest = 0
        cdef Py_ssize_t i
        if self.walk.weighted:
            line = <const double*>line_of(&self.walk.masses)
            # Non-negative floats order as their bits do, and 0 less 1 wraps to the top.
            for i in range(self.points - 1):
                shares[i + 1] = <float>(line[i + 1] * scale)
                cells[i] = <float>((line[i + 1] - line[i]) * scale)
                bits = as_bits(cells[i])
                lowest, highest = min(lowest, bits), max(highest, bits)
                lowest_filled = min(lowest_filled, bits - 1)
            if highest == 0:
                return False
            self.lightest = as_float(lowest) * total * (1 - 1e-6)
            self.heaviest = as_float(highest) * total * (1 + 1e-6)
            least = as_float(lowest_filled + 1) * total * (1 - 1e-6)
            least = max(least, self.lightest * self.walk.runs[first].width)
            most = min(line[self.points - 1], self.heaviest * self.walk.runs[last - 1].width)
            self.share_unit = 1
        else:
            least, most = self.shape_mass[first], self.shape_mass[last - 1]
            self.lightest = self.heaviest = least / self.walk.runs[first].width
            self.share_unit = <float>(self.lightest * scale)
        self.low_bin = max(bin_of(least), self.scorer.first_bin)
        self.high_bin = min(bin_of(most), self.scorer.first_bin + self.scorer.n_bins - 1)
        return self.low_bin <= self.high_bin

    cdef inline bint may_weigh(
        self, const Run* run, Py_ssize_t low, Py_ssize_t high
    ) noexcept nogil:
        """Whether a box of this run may lie in the bins ``low:high``."""
        return (
            bin_of(run.width * self.heaviest) >= low and bin_of(run.width * self.lightest) < high
        )

    cdef void fit(
        self, Chord* chord, int side, Py_ssize_t low, Py_ssize_t n, Py_ssize_t first,
        Py_ssize_t last,
    ) noexcept nogil:
        """Fit a chord below the bars of ``n`` bins from ``low``, for runs ``first:last``."""
        cdef float needed[WIDEST_CHORD][LANES]
        cdef float share[WIDEST_CHORD]
        cdef lanes largest = lanes_fill(1e-30 if self.factored else 1), height, slope
        cdef Py_ssize_t i, j, lane, shape = last
        for i in range(n - 1, -1, -1):
            # A box can reach this bin only with enough volume, which bounds its factor.
            while self.factored and shape > first and (
                shape == last or bin_of(self.volumes[shape - 1] * self.heaviest_cell) >= low + i
            ):
                shape -= 1
                largest = lanes_max(largest, self.factor(shape))
            lanes_store(needed[i], lanes_div(lanes_load(&self.bars[side, low + i, 0]), largest))
            share[i] = <float>(bin_start(low + i + 1) / self.scorer.total)
        for lane in range(LANES):
            i, j = 0, n - 1
            while i < j and needed[i][lane] == INFINITY:
                i += 1
            while i < j and needed[j][lane] == INFINITY:
                j -= 1
            chord.slope[lane] = 0
            if i < j and needed[j][lane] > needed[i][lane]:
                chord.slope[lane] = (needed[j][lane] - needed[i][lane]) / (share[j] - share[i])
        height, slope = lanes_fill(INFINITY), lanes_load(chord.slope)
        for i in range(n):
            height = lanes_min(
                height, lanes_less_product(lanes_load(needed[i]), slope, lanes_fill(share[i]))
            )
        lanes_store(chord.height, height)


cdef void visit_line(void* screen, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    (<Screen>screen).visit(first, last)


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

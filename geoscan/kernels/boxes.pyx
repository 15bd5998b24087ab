"""Box scans: the score of a box, and the screen that the replicates and the data share."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t, uint32_t

from geoscan.kernels.bits cimport as_bits, as_float
from geoscan.kernels.buffers cimport aligned
from geoscan.kernels.chords cimport WIDEST_CHORD, Chord
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_div, lanes_fill, lanes_less_product, lanes_load, lanes_max, lanes_min,
    lanes_store,
)
from geoscan.kernels.statistic cimport (
    ALL_BINS, Scoring, bin_of, bin_start, read_rule, root_of, score_of,
)
from geoscan.kernels.sums cimport Sums, line_of
from geoscan.kernels.walk cimport Run, Walk, open_walk

import mmap

import numpy as np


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


include "maxima.pxi"
include "ranking.pxi"

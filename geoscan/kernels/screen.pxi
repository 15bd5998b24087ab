# Clearing a whole line of boxes in one pass.
#
# The excess that a box needs is a nearly concave function of its mass, so over a range of masses
# it lies above a chord: height + slope * mass. Some interval of a line passes the chord only if
# the running sum less slope * running mass rises by more than the height. That takes one pass,
# whatever the number of intervals, and few lines fail it.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

import mmap

import numpy as np

cdef enum:
    WIDEST_CHORD = 64  # bins; also the bins past the heaviest box that are kept defined

cdef struct Rise:  # of a running sum above its lowest value so far
    lanes lowest, largest

cdef struct Chord:
    float height[LANES]
    float slope[LANES]  # per share of the total mass


cdef inline Rise no_rise() noexcept nogil:
    cdef Rise rise
    rise.lowest = rise.largest = lanes_fill(0)
    return rise


cdef inline Rise risen(Rise rise, lanes sums, lanes slope, float mass) noexcept nogil:
    cdef lanes value = lanes_less_product(sums, slope, lanes_fill(mass))
    rise.largest = lanes_max(rise.largest, lanes_less(value, rise.lowest))
    rise.lowest = lanes_min(rise.lowest, value)
    return rise


cdef inline lanes rise_bound(Rise rise, lanes slope, float mass) noexcept nogil:
    """The largest rise, plus what float32 may have lost of it."""
    cdef lanes size = lanes_sub(rise.largest, rise.lowest)
    size = lanes_add(size, lanes_mul(slope, lanes_fill(mass)))
    return lanes_add(rise.largest, lanes_mul(size, lanes_fill(5e-7)))


cdef class Screen(Walk):
    """A walk that knows what excess a box of each mass must pass to matter.

    A node is the set of runs that are scanned on one line. With factors, which differ by shape,
    each node has chords of its own. A chord fitted to lower bars stays valid, so it is fitted
    again only when a line fails it and its stamp is older than ``version``.
    """

    cdef float[:, :, ::1] bars  # (side, ALL_BINS, LANES); only the used bins are ever touched
    cdef const float[:, ::1] factors  # (shapes or 1, LANES)
    cdef bint factored
    cdef float[:, :, :, ::1] chords  # (nodes or 1, side, chords, a Chord)
    cdef int64_t[:, :, ::1] stamps
    cdef int64_t version
    cdef const int64_t[::1] node_of, volumes  # (shapes,)
    cdef const uint8_t[::1] crowded  # (nodes,) whether there are enough boxes to repay a screen
    cdef double heaviest_cell
    # The current line: its running mass as a share of the total, and its extreme cells.
    cdef float[::1] shares
    cdef float share_unit
    cdef double lightest, heaviest
    cdef Py_ssize_t points, low_bin, high_bin

    def __init__(self, plan, rule, cancel, bint laned, bint factored, Py_ssize_t n_chords):
        Walk.__init__(self, plan, rule, cancel, laned)
        length = plan.lengths[self.ndim - 1]
        boxes = np.bincount(plan.node_of, plan.runs[:, 2])
        nodes = len(boxes) if factored else 1
        self.factored = factored
        self.node_of, self.volumes = plan.node_of, plan.volumes
        self.points = min(length + plan.wraps * (plan.runs[:, 0].max() - 1), 2 * length - 1) + 1
        self.crowded = (boxes > (1 if self.weighted else 2) * self.points + 8).astype(np.uint8)
        self.heaviest_cell = rule.heaviest_cell
        self.shares = np.arange(self.points, dtype=np.float32)
        # Mapped directly, because NumPy would ask for huge pages and pay to clear them.
        pages = mmap.mmap(-1, 2 * ALL_BINS * LANES * 4)
        self.bars = np.frombuffer(pages, np.float32).reshape(2, -1, LANES)
        self.chords = aligned_array(nodes * n_chords * 4 * LANES, np.float32).reshape(
            nodes, 2, n_chords, 2 * LANES
        )
        self.stamps = np.zeros((nodes, 2, max(n_chords, LANES)), dtype=np.int64)
        self.factors = np.ones((1, LANES), dtype=np.float32)

    cdef inline lanes factor(self, Py_ssize_t shape) noexcept nogil:
        return lanes_load(&self.factors[shape if self.factored else 0, 0])

    cdef inline bint survey(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Find the masses that this line's boxes can have; False if none qualifies."""
        cdef const double* line
        cdef float* shares = &self.shares[0]
        cdef double cell, least, most, scale = 1 / self.scorer.total
        cdef uint64_t bits, lowest = ~(<uint64_t>0), lowest_filled = lowest, highest = 0
        cdef Py_ssize_t i
        if self.weighted:
            line = <const double*>self.masses.line()
            # Non-negative doubles order as their bits do, and 0 less 1 wraps to the top.
            for i in range(1, self.points):
                shares[i] = <float>(line[i] * scale)
                cell = line[i] - line[i - 1]
                memcpy(&bits, &cell, 8)
                lowest, highest = min(lowest, bits), max(highest, bits)
                lowest_filled = min(lowest_filled, bits - 1)
            if highest == 0:
                return False
            lowest_filled += 1
            memcpy(&self.lightest, &lowest, 8)
            memcpy(&self.heaviest, &highest, 8)
            memcpy(&least, &lowest_filled, 8)
            least = max(least, self.lightest * self.runs[first, 0])
            most = min(line[self.points - 1], self.heaviest * self.runs[last - 1, 0])
            self.share_unit = 1
        else:
            least, most = self.shape_mass[first], self.shape_mass[last - 1]
            self.lightest = self.heaviest = least / self.runs[first, 0]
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

"""Scans of windows on places. A window is the first places of a chain, over an interval of steps.

Both scans read tables of running sums through time, with a row for each edge between steps and
a column for each place. The last column is zero, and pads every chain to whole links.
"""

cimport cython
from libc.math cimport INFINITY, floor, log, pow, rint
from libc.stdint cimport int32_t, int64_t, uint8_t

from geoscan.kernels.buffers cimport aligned
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_add, lanes_any_greater, lanes_fill, lanes_load, lanes_max, lanes_min,
    lanes_mul, lanes_store, lanes_sub,
)
from geoscan.kernels.statistic cimport (
    BINS_PER_GROUP, Scoring, bin_of, group_of, read_rule, score_of, thresholds,
)
from geoscan.kernels.windows_chains cimport LINK, Chains, read_chains

import numpy as np

cdef enum:
    # Thresholds are tabulated for scores from -12 to 20 in eighths, and then in steps of 2%.
    EVEN_RUNGS = 256
    RUNGS = 640
    # Tabulating a rung costs as much as scoring about this many windows.
    PATIENCE = 2000


cdef inline Py_ssize_t rung_of(double score) noexcept nogil:
    if score < 20:
        return <Py_ssize_t>max(floor((score + 12) * 8), 0.0)
    return <Py_ssize_t>min(EVEN_RUNGS + log(score / 20) / log(1.02), RUNGS - 1.0)


cdef inline double rung_score(Py_ssize_t rung) noexcept nogil:
    if rung == 0:
        return -INFINITY
    return rung / 8.0 - 12 if rung < EVEN_RUNGS else 20 * pow(1.02, rung - EVEN_RUNGS)


def deposit(
    const float[:, ::1] values,  # (cells, LANES), the next cells of a field (steps, places)
    Py_ssize_t cell,  # the first one's number, from the table's first step; may be negative
    const int64_t[::1] column_of,  # (places,)
    float[:, :, ::1] table,  # (steps + 1, columns, LANES), zero at first
):
    """Write cells to a table, and run its sums on as each step is completed."""
    cdef Py_ssize_t places = column_of.shape[0], size = table.shape[1] * LANES
    cdef Py_ssize_t i, k, row = 1 + max(cell, 0) // places, place = max(cell, 0) % places
    cdef float* out
    cdef const float* before
    if values.shape[1] != LANES or table.shape[2] != LANES:
        raise ValueError("values and table have 16 lanes")
    if cell + values.shape[0] > (table.shape[0] - 1) * places:
        raise ValueError("the table has too few steps")
    with nogil:
        for i in range(max(-cell, 0), values.shape[0]):
            out = &table[row, column_of[place], 0]
            lanes_store(out, lanes_add(lanes_load(out), lanes_load(&values[i, 0])))
            place += 1
            if place == places:
                out, before = &table[row, 0, 0], &table[row - 1, 0, 0]
                for k in range(size):
                    out[k] += before[k]
                row, place = row + 1, 0


cdef class Ladder:
    """Knows what excess a window of each mass must pass to score above a rung."""

    cdef Scoring scorer
    cdef list memory
    cdef const uint8_t[::1] cancel
    cdef double[:, :, ::1] ladder  # (RUNGS, side, bins)
    cdef uint8_t[::1] known  # (RUNGS,)
    cdef const double[:, ::1] masses  # (edges, columns)
    cdef double[::1] mass  # (columns,) over the interval in hand

    def __init__(self, rule, masses, cancel):
        self.memory = []
        read_rule(&self.scorer, rule, self.memory)
        self.masses, self.cancel = masses, cancel
        self.ladder = np.empty((RUNGS, 2, self.scorer.n_bins))
        self.known = np.zeros(RUNGS, dtype=np.uint8)
        self.mass = np.empty(masses.shape[1])

    cdef inline const double* needed(self, Py_ssize_t rung, int side) noexcept nogil:
        if not self.known[rung]:
            self.tabulate(rung)
        return &self.ladder[rung, side, 0]

    cdef void tabulate(self, Py_ssize_t rung) noexcept nogil:
        cdef int side
        self.known[rung] = True
        for side in range(2):
            if self.scorer.wanted[side]:
                thresholds(&self.scorer, rung_score(rung), side, &self.ladder[rung, side, 0])
            else:
                self.ladder[rung, side, :] = INFINITY

    cdef int check(self, chains, table, intervals, factors) except -1:
        edges, columns = self.masses.shape[0], self.masses.shape[1]
        if tuple(table.shape)[:2] != (edges, columns) or chains.padding != columns - 1:
            raise ValueError("the table and the chains must have the places of the masses")
        if len(factors) != len(intervals) or intervals.min() < 0 or intervals.max() >= edges:
            raise ValueError("give intervals within the table, and a factor for each")
        return 0

    cdef inline void weigh(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef const double* after = &self.masses[stop, 0]
        cdef const double* before = &self.masses[start, 0]
        cdef double* mass = &self.mass[0]
        cdef Py_ssize_t i
        for i in range(self.mass.shape[0]):
            mass[i] = after[i] - before[i]


cdef inline lanes at(const float* rows, Py_ssize_t row) noexcept nogil:
    return lanes_load(rows + row * LANES)


@cython.final
cdef class Maxima(Ladder):
    """Takes replicates less their expectation and raises each one's largest score per group.

    A window is scored only if it passes the bar of its mass, which rises with each lane's best
    score so far. A whole link is passed over if none of its sums reaches the floor: the lowest bar
    from the mass at its start upward.
    """

    cdef float[:, :, ::1] bars, floors  # (side, bins, LANES); those of a deficit are negative
    cdef Py_ssize_t[:, ::1] rung  # (groups, LANES), which the bars stand at
    cdef float[::1] plane  # (columns * LANES,) over the interval in hand
    cdef double[:, ::1] best  # (groups, LANES)
    cdef double handicap

    def __init__(self, rule, masses, cancel):
        Ladder.__init__(self, rule, masses, cancel)
        self.bars, self.floors = aligned(
            4 * self.scorer.n_bins * LANES, np.float32, True
        ).reshape(2, 2, -1, LANES)
        self.rung = np.full((self.scorer.n_groups, LANES), -1, dtype=np.intp)
        self.plane = aligned(masses.shape[1] * LANES, np.float32, True)

    def scan(self, chains, table, intervals, factors, double[:, ::1] best):
        """Raise ``best`` by these chains over the intervals, (n, 2), of a table.

        ``factors``, (n, 16), multiply each interval's sums.
        """
        cdef const float[:, :, ::1] sums = table
        cdef const int64_t[:, ::1] edges = intervals
        cdef const float[:, ::1] gains = factors
        cdef list kept = []
        cdef Chains listed
        cdef const float* plane
        cdef Py_ssize_t i, lane
        self.check(chains, table, intervals, factors)
        if best.shape[0] != self.scorer.n_groups or not (
            best.shape[1] == gains.shape[1] == sums.shape[2] == LANES
        ):
            raise ValueError("give a best score for each group, and 16 lanes of everything")
        read_chains(&listed, chains, kept)
        self.best, self.handicap = best, listed.handicap
        with nogil:
            for lane in range(LANES):
                self.set_bars(lane)
            for i in range(edges.shape[0]):
                if self.cancel[0]:
                    break
                self.weigh(edges[i, 0], edges[i, 1])
                plane = self.between(
                    &sums[edges[i, 0], 0, 0], &sums[edges[i, 1], 0, 0], edges[i, 0], &gains[i, 0]
                )
                # With constant sides, the compiler writes a loop for each.
                if not self.scorer.wanted[1]:
                    self.follow(&listed, plane, True, False)
                elif not self.scorer.wanted[0]:
                    self.follow(&listed, plane, False, True)
                else:
                    self.follow(&listed, plane, True, True)

    cdef inline const float* between(
        self, const float* before, const float* after, Py_ssize_t start, const float* factor
    ) noexcept nogil:
        """Each place's sum over an interval."""
        cdef lanes gain = lanes_load(factor), one = lanes_fill(1)
        cdef float* plane = &self.plane[0]
        cdef Py_ssize_t i
        if start == 0 and not (lanes_any_greater(gain, one) or lanes_any_greater(one, gain)):
            return after
        for i in range(self.mass.shape[0]):
            lanes_store(plane + i * LANES, lanes_mul(gain, lanes_sub(at(after, i), at(before, i))))
        return plane

    cdef inline void follow(
        self, const Chains* chains, const float* plane, bint high, bint low
    ) noexcept nogil:
        cdef const double* weight = &self.mass[0]
        cdef const float* ceilings = &self.floors[0, 0, 0]
        cdef const float* floors = &self.floors[1, 0, 0]
        cdef const float* above = &self.bars[0, 0, 0]
        cdef const float* below = &self.bars[1, 0, 0]
        cdef const int32_t* p
        cdef const int32_t* first
        cdef const int32_t* end
        cdef lanes total, rise, top, bottom
        cdef double mass, ahead, heaviest = self.scorer.max_mass
        cdef Py_ssize_t chain, k, index, origin = self.scorer.first_bin
        for chain in range(chains.count):
            p = chains.places + chains.starts[chain]
            first, end = p + chains.skips[chain], chains.places + chains.starts[chain + 1]
            total, mass = lanes_fill(0), 0
            while p < end and mass <= heaviest:
                if mass > 0:
                    top = bottom = rise = at(plane, p[0])
                    ahead = weight[p[0]]
                    for k in range(1, LINK):
                        rise = lanes_add(rise, at(plane, p[k]))
                        top, bottom = lanes_max(top, rise), lanes_min(bottom, rise)
                        ahead += weight[p[k]]
                    index = bin_of(mass) - origin
                    if not (
                        (high and lanes_any_greater(lanes_add(total, top), at(ceilings, index)))
                        or (low and lanes_any_greater(at(floors, index), lanes_add(total, bottom)))
                    ):
                        total = lanes_add(total, rise)
                        mass += ahead
                        p += LINK
                        continue
                for k in range(LINK):
                    total = lanes_add(total, at(plane, p[k]))
                    mass += weight[p[k]]
                    if mass > heaviest:
                        break
                    index = max(bin_of(mass) - origin, 0)
                    if p + k >= first and (
                        (high and lanes_any_greater(total, at(above, index)))
                        or (low and lanes_any_greater(at(below, index), total))
                    ):
                        self.consider(total, mass)
                p += LINK

    cdef void consider(self, lanes sums, double mass) noexcept nogil:
        """Score one window exactly in each lane that passes its bar."""
        cdef float each[LANES]
        cdef Py_ssize_t index = max(bin_of(mass) - self.scorer.first_bin, 0), lane
        cdef Py_ssize_t group = group_of(&self.scorer, bin_of(mass))
        cdef double excess, score, expected = self.scorer.rate * mass
        lanes_store(each, sums)
        for lane in range(LANES):
            excess = each[lane]
            if self.bars[1, index, lane] <= excess <= self.bars[0, index, lane]:
                continue
            if self.scorer.discrete:
                # The count is whole, which undoes float32 rounding and makes ties exact.
                excess = rint(excess + expected) - expected
            score = score_of(&self.scorer, excess, mass) - self.handicap
            if score > self.best[group, lane]:
                self.best[group, lane] = score
                self.set_bars(lane)

    cdef void set_bars(self, Py_ssize_t lane) noexcept nogil:
        cdef Py_ssize_t group, rung, i, first, last = self.scorer.n_bins
        cdef const double* high
        cdef const double* low
        cdef double least_high = INFINITY, least_low = INFINITY
        cdef bint moved = False
        for group in range(self.scorer.n_groups):
            rung = rung_of(self.best[group, lane] + self.handicap)
            moved |= rung != self.rung[group, lane]
            self.rung[group, lane] = rung
        if not moved:
            return
        for group in range(self.scorer.n_groups - 1, -1, -1):
            rung, first = self.rung[group, lane], min(group * BINS_PER_GROUP, last)
            high, low = self.needed(rung, 0), self.needed(rung, 1)
            for i in range(last - 1, first - 1, -1):
                least_high, least_low = min(least_high, high[i]), min(least_low, low[i])
                self.bars[0, i, lane], self.bars[1, i, lane] = high[i], -low[i]
                self.floors[0, i, lane], self.floors[1, i, lane] = least_high, -least_low
            last = first


@cython.final
cdef class Ranking(Ladder):
    """Finds the data's best window over each interval."""

    cdef double[::1] plane  # (columns,) over the interval in hand
    cdef Py_ssize_t scored  # windows since a rung was last tabulated

    def __init__(self, rule, masses, cancel):
        Ladder.__init__(self, rule, masses, cancel)
        self.plane = np.empty(masses.shape[1])

    def best(self, chains, table, intervals, factors, const uint8_t[::1] barred=None):
        """Return the score of each interval's best window, and its chain and length, (n, 2).

        The score is -inf where none qualifies. No window holds a ``barred`` place. Of two that
        score alike, the shorter wins.
        """
        cdef const double[:, ::1] sums = table
        cdef const int64_t[:, ::1] edges = intervals
        cdef const double[::1] gains = factors
        cdef double[::1] scores = np.full(len(intervals), -INFINITY)
        cdef int64_t[:, ::1] windows = np.zeros((len(intervals), 2), dtype=np.int64)
        cdef list kept = []
        cdef Chains listed
        cdef Py_ssize_t i, k
        cdef bint barring = barred is not None
        self.check(chains, table, intervals, factors)
        if barring and barred.shape[0] != self.mass.shape[0]:
            raise ValueError("say of each column whether it is barred")
        read_chains(&listed, chains, kept)
        with nogil:
            for i in range(edges.shape[0]):
                if self.cancel[0]:
                    break
                self.weigh(edges[i, 0], edges[i, 1])
                for k in range(self.plane.shape[0]):
                    self.plane[k] = sums[edges[i, 1], k] - sums[edges[i, 0], k]
                    if barring and barred[k]:
                        self.mass[k] = INFINITY
                scores[i] = self.follow(&listed, gains[i], &windows[i, 0]) - listed.handicap
        return np.asarray(scores), np.asarray(windows)

    cdef double follow(self, const Chains* chains, double factor, int64_t* window) noexcept nogil:
        cdef const double* plane = &self.plane[0]
        cdef const double* weight = &self.mass[0]
        cdef const double* above = self.needed(0, 0)
        cdef const double* below = self.needed(0, 1)
        cdef const int32_t* p
        cdef double total, mass, excess, score, best = -INFINITY
        cdef double rate = self.scorer.rate, heaviest = self.scorer.max_mass
        cdef Py_ssize_t chain, k, index, origin = self.scorer.first_bin
        for chain in range(chains.count):
            p = chains.places + chains.starts[chain]
            total = mass = 0
            for k in range(chains.starts[chain + 1] - chains.starts[chain]):
                total += plane[p[k]]
                mass += weight[p[k]]
                if mass > heaviest:
                    break
                excess, index = (total - rate * mass) * factor, max(bin_of(mass) - origin, 0)
                if (excess <= above[index]) & (-excess <= below[index]) or k < chains.skips[chain]:
                    continue
                score = score_of(&self.scorer, excess, mass)
                self.scored += 1
                if score > best + 1e-9 or (score > best - 1e-9 and k + 1 < window[1]):
                    best, window[0], window[1] = score, chain, k + 1
                elif self.scored < PATIENCE:
                    continue
                index = self.rung_below(best)
                above, below = self.needed(index, 0), self.needed(index, 1)
        return best

    cdef Py_ssize_t rung_below(self, double score) noexcept nogil:
        """The score's own rung if it is worth tabulating by now, or else the highest known."""
        cdef Py_ssize_t rung = rung_of(score)
        if self.scored >= PATIENCE:
            self.scored = 0
            return rung
        while not self.known[rung]:
            rung -= 1
        return rung

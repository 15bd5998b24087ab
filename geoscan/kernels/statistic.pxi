# The score of a box from its sum and its mass, and the inverse that lets scans skip most boxes.

cimport cython
from libc.math cimport INFINITY, fmax, fmin, log, log1p, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    GAUSSIAN, POISSON, BINOMIAL, GAMMA

cdef enum:
    # A mass's bin is the top 16 bits of its float64: 16 bins a doubling, 48 a factor of 8.
    BIN_SHIFT = 48
    ALL_BINS = 65536
    BINS_PER_GROUP = 48

# A gamma box below this share of its mean counts as this share, so a recorded 0 is not infinite.
cdef double GAMMA_FLOOR = 1e-3
# A box with a smaller z equals its expectation but for rounding.
cdef double LEVEL_ROOT = 1e-4


cdef inline Py_ssize_t bin_of(double mass) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &mass, 8)
    return bits >> BIN_SHIFT


cdef inline double bin_start(Py_ssize_t index) noexcept nogil:
    cdef uint64_t bits = (<uint64_t>index) << BIN_SHIFT
    cdef double mass
    memcpy(&mass, &bits, 8)
    return mass


cdef inline double count_llr(double expected, double excess) noexcept nogil:
    if expected <= 0:
        return 0
    if expected + excess <= 0:
        return expected
    return (expected + excess) * log1p(excess / expected) - excess


cdef inline double gamma_llr(double shape, double excess) noexcept nogil:
    cdef double change = fmax(excess / shape, GAMMA_FLOOR - 1)
    return shape * (change - log1p(change))


@cython.final
cdef class Scorer:
    """Scores boxes by a ``geoscan.kernels.spec.Rule``."""

    cdef int kind
    cdef bint conditional, discrete, kou
    cdef double rate, total, scale, max_mass
    cdef bint wanted[2]  # high, low
    cdef const double[::1] offsets  # (groups,)
    cdef Py_ssize_t first_bin, n_bins, n_groups

    def __init__(self, rule):
        statistic = rule.statistic
        self.kind = statistic.kind
        self.conditional = statistic.conditional
        self.discrete = self.kind == POISSON or self.kind == BINOMIAL
        self.rate = statistic.rate
        self.scale = statistic.scale
        self.total = statistic.total_mass
        self.max_mass = rule.max_mass
        self.kou = rule.kou
        self.wanted[0] = rule.direction != "low"
        self.wanted[1] = rule.direction != "high"
        self.offsets = np.array(rule.offsets, dtype=np.float64)
        self.n_groups = self.offsets.shape[0]
        self.first_bin = bin_of(rule.min_mass)
        self.n_bins = max(1, bin_of(self.max_mass) - self.first_bin + 1)

    cdef inline double part_llr(self, double mass, double excess) noexcept nogil:
        if self.kind == GAUSSIAN:
            return excess * excess / (2 * mass)
        if self.kind == GAMMA:
            return gamma_llr(mass, excess / self.rate)
        if self.kind == POISSON:
            return count_llr(self.rate * mass, excess)
        return count_llr(self.rate * mass, excess) + count_llr((1 - self.rate) * mass, -excess)

    cdef inline double root(self, double excess, double mass) noexcept nogil:
        """The size of the signed root of twice the log likelihood ratio."""
        cdef double llr = self.part_llr(mass, excess)
        if self.conditional and mass < self.total:
            llr += self.part_llr(self.total - mass, -excess)
        return sqrt(2 * fmax(llr, 0)) / self.scale

    cdef inline Py_ssize_t group(self, Py_ssize_t index) noexcept nogil:
        return min(max(index - self.first_bin, 0) // BINS_PER_GROUP, self.n_groups - 1)

    cdef inline double kou_penalty(self, double mass) noexcept nogil:
        return sqrt(2 * fmax(1 + log(self.total / mass), 0)) if self.kou else 0

    cdef inline double score(self, double excess, double mass) noexcept nogil:
        """-inf for a box that is empty, too heavy, level or on the unwanted side."""
        cdef double root
        if mass <= 0 or mass > self.max_mass or not self.wanted[excess < 0]:
            return -INFINITY
        root = self.root(excess, mass)
        if root < LEVEL_ROOT:
            return -INFINITY
        return root - self.kou_penalty(mass) - self.offsets[self.group(bin_of(mass))]

    cdef double reach(self, double mass, int side) noexcept nogil:
        """The largest excess (side 0) or deficit (side 1) that a box of this mass can have."""
        cdef double inside = self.rate * mass, outside = self.rate * (self.total - mass)
        cdef double limit = INFINITY
        if self.kind == GAUSSIAN:
            return limit
        if side == 1:
            limit = inside
            if self.kind == BINOMIAL and self.conditional:
                limit = fmin(limit, self.total - mass - outside)
            return limit
        if self.conditional:
            limit = outside
        if self.kind == BINOMIAL:
            limit = fmin(limit, mass - inside)
        return limit

    cdef double excess_for(self, double z, double mass, int side, bint* possible) noexcept nogil:
        """An excess, close to the largest, whose root does not pass z."""
        cdef double sign = 1 - 2 * side, limit = self.reach(mass, side), excess, root
        cdef int _step
        possible[0] = True
        if z <= 0 or limit <= 0:
            return 0
        if self.kind == GAUSSIAN:
            return z / self.root(1, mass)
        if limit < INFINITY:
            root = self.root(sign * limit, mass)
            if root <= z:
                # The margin covers the masses between the edges of a bin.
                possible[0] = root * 1.1 > z
                return limit
        excess = fmin(z * self.scale * sqrt(self.rate * mass), limit)
        for _step in range(4):
            excess = fmin(excess * z / fmax(self.root(sign * excess, mass), 1e-3 * z), limit)
        excess *= 0.999
        while self.root(sign * excess, mass) > z:
            excess *= 0.97
        return excess

    cdef void thresholds(self, double level, int side, double* out) noexcept nogil:
        """Per mass bin, an excess that any box must pass to score above the level."""
        cdef Py_ssize_t i, index, group, last_group = -1
        cdef double mass, low = 0, high = 0, target = 0
        cdef bint low_possible = True, high_possible = True
        for i in range(self.n_bins):
            index = self.first_bin + i
            group = self.group(index)
            if group != last_group:
                last_group = group
                target = level + self.offsets[group] - 1e-3
                mass = bin_start(index)
                high = self.excess_for(target + self.kou_penalty(mass), mass, side, &high_possible)
            low, low_possible = high, high_possible
            mass = fmin(bin_start(index + 1), self.max_mass)
            high = self.excess_for(target + self.kou_penalty(mass), mass, side, &high_possible)
            out[i] = 0.995 * fmin(low, high) if low_possible or high_possible else INFINITY

    def evaluate(self, double total, double mass, double factor=1):
        """Return z and the score of one box; ``factor`` multiplies its excess."""
        cdef double excess = (total - self.rate * mass) * factor
        cdef double root = self.root(excess, mass) if mass > 0 else 0
        return (root if excess >= 0 else -root), self.score(excess, mass)

    def best_interval(
        self,
        const double[::1] sums,  # (n + 1,) running sums along one axis
        const double[::1] masses,  # (n + 1,)
        const double[::1] factors,  # (n + 1,) by width; 0 forbids a width
        starts,
        stops,
        double sign,
    ):
        """Return the best (score, start, stop) for edges in two ranges, with this sign."""
        cdef Py_ssize_t start, stop, best_start = 0, best_stop = 0
        cdef Py_ssize_t start_from = starts.start, start_to = starts.stop
        cdef Py_ssize_t stop_from = stops.start, stop_to = stops.stop
        cdef double mass, excess, score, best = -INFINITY
        if start_from < 0 or stop_to > min(sums.shape[0], masses.shape[0], factors.shape[0]):
            raise ValueError("the edges lie outside the sums")
        for start in range(start_from, start_to):
            for stop in range(max(stop_from, start + 1), stop_to):
                mass = masses[stop] - masses[start]
                excess = (sums[stop] - sums[start] - self.rate * mass) * factors[stop - start]
                if excess * sign > 0:
                    score = self.score(excess, mass)
                    if score > best:
                        best, best_start, best_stop = score, start, stop
        return best, best_start, best_stop

# The score of a box from its sum and its mass, and the inverse that lets scans skip most boxes.

from libc.math cimport INFINITY, fmax, fmin, log, log1p, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from geoscan.kernels.buffers cimport hold

cdef enum:
    GAUSSIAN, POISSON, BINOMIAL, GAMMA

cdef enum:
    # A mass's bin is the top 16 bits of its float64: 16 bins a doubling, 48 a factor of 8.
    BIN_SHIFT = 48
    ALL_BINS = 65536
    BINS_PER_GROUP = 48

cdef struct Scoring:  # a geoscan.kernels.spec.Rule
    int kind
    bint conditional, discrete
    double rate, total, scale, max_mass, kou, min_cases, min_risk
    bint wanted[2]  # high, low
    const double* offsets  # (groups,)
    Py_ssize_t first_bin, n_bins, n_groups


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
    # A box below a thousandth of its mean counts as that, so a recorded 0 is not infinite.
    cdef double change = fmax(excess / shape, 1e-3 - 1)
    return shape * (change - log1p(change))


cdef inline int read_rule(Scoring* s, rule, list memory) except -1:
    import numpy as np
    statistic = rule.statistic
    s.kind = statistic.kind
    s.conditional = statistic.conditional
    s.discrete = statistic.whole and (s.kind == POISSON or s.kind == BINOMIAL)
    s.rate = statistic.rate
    s.scale = statistic.scale
    s.total = statistic.total_mass
    s.max_mass, s.kou, s.min_cases = rule.max_mass, rule.kou, rule.min_cases
    s.min_risk = rule.min_risk
    s.wanted[0] = rule.direction != "low"
    s.wanted[1] = rule.direction != "high"
    s.offsets = <const double*>hold(memory, np.array(rule.offsets, "f8"), "f8")
    s.n_groups = len(rule.offsets)
    s.first_bin = bin_of(rule.min_mass)
    s.n_bins = max(1, bin_of(s.max_mass) - s.first_bin + 1)


cdef inline double part_llr(const Scoring* s, double mass, double excess) noexcept nogil:
    if s.kind == GAUSSIAN:
        return excess * excess / (2 * mass)
    if s.kind == GAMMA:
        return gamma_llr(mass, excess / s.rate)
    if s.kind == POISSON:
        return count_llr(s.rate * mass, excess)
    return count_llr(s.rate * mass, excess) + count_llr((1 - s.rate) * mass, -excess)


cdef inline double root_of(const Scoring* s, double excess, double mass) noexcept nogil:
    """The size of the signed root of twice the log likelihood ratio."""
    cdef double llr = part_llr(s, mass, excess)
    if s.conditional and mass < s.total:
        llr += part_llr(s, s.total - mass, -excess)
    return sqrt(2 * fmax(llr, 0)) / s.scale


cdef inline Py_ssize_t group_of(const Scoring* s, Py_ssize_t index) noexcept nogil:
    return min(max(index - s.first_bin, 0) // BINS_PER_GROUP, s.n_groups - 1)


cdef inline double kou_penalty(const Scoring* s, double mass) noexcept nogil:
    return s.kou * sqrt(2 * fmax(1 + log(s.total / mass), 0)) if s.kou else 0


cdef inline double score_of(const Scoring* s, double excess, double mass) noexcept nogil:
    """-inf for a box that is empty, too heavy, short of cases or risk, or on the wrong side."""
    cdef double root, risk
    if mass <= 0 or mass > s.max_mass or not s.wanted[excess < 0]:
        return -INFINITY
    if s.min_cases and excess > 0 and excess + s.rate * mass < s.min_cases - 1e-6:
        return -INFINITY
    if s.min_risk > 1:
        risk = 1 + excess / (s.rate * mass)
        if risk < s.min_risk - 1e-9 and risk > 1 / s.min_risk + 1e-9:
            return -INFINITY
    root = root_of(s, excess, mass)
    if root < 1e-4:  # level but for rounding
        return -INFINITY
    return root - kou_penalty(s, mass) - s.offsets[group_of(s, bin_of(mass))]


cdef inline double reach(const Scoring* s, double mass, int side) noexcept nogil:
    """The largest excess (side 0) or deficit (side 1) that a box of this mass can have."""
    cdef double inside = s.rate * mass, outside = s.rate * (s.total - mass)
    cdef double limit = INFINITY
    if s.kind == GAUSSIAN:
        return limit
    if side == 1:
        limit = inside
        if s.kind == BINOMIAL and s.conditional:
            limit = fmin(limit, s.total - mass - outside)
        return limit
    if s.conditional:
        limit = outside
    if s.kind == BINOMIAL:
        limit = fmin(limit, mass - inside)
    return limit


cdef inline double excess_for(
    const Scoring* s, double z, double mass, int side, bint* possible
) noexcept nogil:
    """An excess, close to the largest, whose root does not pass z."""
    cdef double sign = 1 - 2 * side, limit = reach(s, mass, side), excess, root
    cdef int _step
    possible[0] = True
    if z <= 0 or limit <= 0:
        return 0
    if s.kind == GAUSSIAN:
        return z / root_of(s, 1, mass)
    if limit < INFINITY:
        root = root_of(s, sign * limit, mass)
        if root <= z:
            # The margin covers the masses between the edges of a bin.
            possible[0] = root * 1.1 > z
            return limit
    excess = fmin(z * s.scale * sqrt(s.rate * mass), limit)
    for _step in range(4):
        excess = fmin(excess * z / fmax(root_of(s, sign * excess, mass), 1e-3 * z), limit)
    excess *= 0.999
    while root_of(s, sign * excess, mass) > z:
        excess *= 0.97
    return excess


cdef inline void thresholds(const Scoring* s, double level, int side, double* out) noexcept nogil:
    """Per mass bin, an excess that any box must pass to score above the level."""
    cdef Py_ssize_t i, index, group, last_group = -1
    cdef double mass, low = 0, high = 0, target = 0
    cdef bint low_possible = True, high_possible = True
    for i in range(s.n_bins):
        index = s.first_bin + i
        group = group_of(s, index)
        if group != last_group:
            last_group = group
            target = level + s.offsets[group] - 1e-3
            mass = bin_start(index)
            high = excess_for(s, target + kou_penalty(s, mass), mass, side, &high_possible)
        low, low_possible = high, high_possible
        mass = fmin(bin_start(index + 1), s.max_mass)
        high = excess_for(s, target + kou_penalty(s, mass), mass, side, &high_possible)
        out[i] = 0.995 * fmin(low, high) if low_possible or high_possible else INFINITY
        if side == 0 and s.min_cases:
            out[i] = fmax(out[i], 0.995 * (s.min_cases - s.rate * mass) - 1e-3)

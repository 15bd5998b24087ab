# Counts. Poisson, binomial and negative binomial laws share one recursion in a cell's mass m:
# P(0) = exp(-decay m) and P(k + 1) = P(k) (growth m + contagion k) / (k + 1).

from libc.math cimport exp, fabs
from libc.stdint cimport int32_t, uint32_t, uint64_t

import numpy as np

cdef enum:
    ROWS = 32  # of random words drawn at a time
    FAN = 8  # children of a node in a tree of sums
    DEPTH = 22  # enough for any 64-bit size


def fill_counts(
    Bits bits not None,
    double[:, ::1] out,  # (cells, LANES)
    const double[::1] mass,  # (cells,)
    double decay,
    double growth,
    double contagion,
    double heaviest,
):
    """Draw counts by inversion. Cells with a mass above ``heaviest`` are set to 0."""
    cdef uint32_t words[ROWS * LANES]
    cdef int32_t count[LANES]
    cdef const uint32_t* drawn
    cdef uint32_t largest, edge
    cdef Py_ssize_t i, lane
    cdef double k, term, below, last_mass = 0, first_term = 4294967296.0
    if mass.shape[0] != out.shape[0] or out.shape[1] != LANES:
        raise ValueError("give one mass for each cell")
    with nogil:
        for i in range(out.shape[0]):
            if i % ROWS == 0:
                bits.fill(words, ROWS)
            drawn = words + (i % ROWS) * LANES
            largest = 0
            for lane in range(LANES):
                count[lane] = 0
                largest = max(largest, drawn[lane])
            if 0 < mass[i] <= heaviest:
                if mass[i] != last_mass:
                    last_mass = mass[i]
                    first_term = 4294967296.0 * exp(-decay * last_mass)
                term, below, k = first_term, first_term + 0.5, 0
                while below < largest + 1.0:
                    term *= (growth * last_mass + contagion * k) / (k + 1)
                    if term <= 0:
                        break
                    edge = <uint32_t>below
                    for lane in range(LANES):
                        count[lane] += drawn[lane] >= edge
                    below += term
                    k += 1
            for lane in range(LANES):
                out[i, lane] = count[lane]


cdef inline void sum_lanes(
    const double* counts, Py_ssize_t first, Py_ssize_t last, double* out
) noexcept nogil:
    cdef double totals[LANES]
    cdef Py_ssize_t i, lane
    for lane in range(LANES):
        totals[lane] = 0
    for i in range(first, last):
        for lane in range(LANES):
            totals[lane] += counts[i * LANES + lane]
    for lane in range(LANES):
        out[lane] = totals[lane]


def lane_totals(const double[:, ::1] counts):
    """Sum (cells, 16) over the cells."""
    cdef double[::1] totals = np.empty(LANES)
    if counts.shape[1] != LANES:
        raise ValueError("counts are (cells, 16)")
    with nogil:
        sum_lanes(&counts[0, 0], 0, counts.shape[0], &totals[0])
    return np.asarray(totals)


def settle(
    double[:, ::1] counts,  # (cells, LANES)
    const double[::1] mass,  # (cells,)
    double contagion,
    const double[::1] change,  # (LANES,)
    const double[::1] uniform,  # (sum of abs(change),)
):
    """Add or remove cases one by one, which keeps the law of counts given their total.

    A case is added in proportion to mass + contagion * count and removed in proportion to count.
    """
    cdef Py_ssize_t n = counts.shape[0], at = 0, used = 0, i, lane, last, node, _case
    cdef double[:, ::1] count_sums = np.empty((n // (FAN - 1) + DEPTH, LANES))
    cdef double[::1] mass_sums = np.zeros(n // (FAN - 1) + DEPTH)
    # Level 0 is the cells themselves, and level ``top`` the one sum of them all.
    cdef double* level_counts[DEPTH]
    cdef const double* level_mass[DEPTH]
    cdef Py_ssize_t size[DEPTH]
    cdef int top = 0, level
    cdef double by_mass, by_count, step, left, weight
    if (
        mass.shape[0] != n or counts.shape[1] != LANES or change.shape[0] != LANES
        or uniform.shape[0] < np.abs(change).sum()
    ):
        raise ValueError("give one mass for each cell and one uniform for each change")
    level_counts[0], level_mass[0], size[0] = &counts[0, 0], &mass[0], n
    with nogil:
        while size[top] > 1:
            size[top + 1] = (size[top] + FAN - 1) // FAN
            level_counts[top + 1], level_mass[top + 1] = &count_sums[at, 0], &mass_sums[at]
            for node in range(size[top + 1]):
                last = min(node * FAN + FAN, size[top])
                sum_lanes(level_counts[top], node * FAN, last, &count_sums[at, 0])
                for i in range(node * FAN, last):
                    mass_sums[at] += level_mass[top][i]
                at += 1
            top += 1
        for lane in range(LANES):
            if change[lane] > 0:
                by_mass, by_count, step = 1, contagion, 1
            else:
                by_mass, by_count, step = 0, 1, -1
            for _case in range(<Py_ssize_t>fabs(change[lane])):
                left = by_mass * level_mass[top][0] + by_count * level_counts[top][lane]
                left *= uniform[used]
                used += 1
                level_counts[top][lane] += step
                node = 0
                for level in range(top - 1, -1, -1):
                    node *= FAN
                    # Should rounding carry the search past the end, it takes the last with weight.
                    for i in range(node, min(node + FAN, size[level])):
                        weight = by_mass * level_mass[level][i]
                        weight += by_count * level_counts[level][i * LANES + lane]
                        if weight > 0:
                            node = i
                            if left < weight:
                                break
                            left -= weight
                    level_counts[level][node * LANES + lane] += step


def deal(Bits bits not None, int32_t[:, ::1] urn, Py_ssize_t cases, double[:, ::1] out):
    """Move random cases from the urn, (cases left, 16), to ``out``, (places, 16).

    The urn holds the place of each case, an index into ``out``. The cases that stay in it end
    up in its first rows.
    """
    cdef uint32_t picks[ROWS * LANES]
    cdef Py_ssize_t i, lane, rows, left = urn.shape[0], end = left - cases
    if cases > left or urn.shape[1] != LANES or out.shape[1] != LANES:
        raise ValueError("the urn holds too few cases")
    with nogil:
        while left > end:
            rows = min(<Py_ssize_t>ROWS, left - end)
            bits.fill(picks, rows)
            # The urn is far larger than the cache, so its rows are all requested before use.
            for i in range(rows):
                for lane in range(LANES):
                    picks[i * LANES + lane] = (<uint64_t>picks[i * LANES + lane] * (left - i)) >> 32
                    prefetch(&urn[picks[i * LANES + lane], lane])
            for i in range(rows):
                left -= 1
                for lane in range(LANES):
                    out[urn[picks[i * LANES + lane], lane], lane] += 1
                    urn[picks[i * LANES + lane], lane] = urn[left, lane]


def centre(
    const double[:, ::1] counts, const double[::1] mass, double rate, double sign, float[:, ::1] out
):
    """out = sign * (counts - rate * mass), each (cells, 16)."""
    cdef Py_ssize_t i, lane
    cdef const double* source = &counts[0, 0]
    cdef float* target = &out[0, 0]
    cdef double expected
    if not (
        counts.shape[0] == mass.shape[0] == out.shape[0]
        and counts.shape[1] == out.shape[1] == LANES
    ):
        raise ValueError("give one mass for each cell")
    with nogil:
        for i in range(counts.shape[0]):
            expected = rate * mass[i]
            for lane in range(LANES):
                target[i * LANES + lane] = <float>(sign * (source[i * LANES + lane] - expected))

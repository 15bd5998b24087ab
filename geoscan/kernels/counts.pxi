# Counts. Poisson, binomial and negative binomial laws share one recursion in a cell's mass m:
# P(0) = exp(-decay m) and P(k + 1) = P(k) (growth m + contagion k) / (k + 1).

from libc.math cimport exp, fabs, sqrt
from libc.stdint cimport int32_t, uint32_t, uint64_t

import numpy as np

cdef enum:
    ROWS = 64  # of random words drawn at a time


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


def lane_totals(const double[:, ::1] counts):
    """Sum (cells, 16) over the cells."""
    cdef double totals[LANES]
    cdef Py_ssize_t i, lane
    if counts.shape[1] != LANES:
        raise ValueError("counts are (cells, 16)")
    with nogil:
        for lane in range(LANES):
            totals[lane] = 0
        for i in range(counts.shape[0]):
            for lane in range(LANES):
                totals[lane] += counts[i, lane]
    return np.array(totals)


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
    cdef Py_ssize_t n = counts.shape[0], span = <Py_ssize_t>sqrt(n) + 1, n_spans = n // span + 1
    cdef double[:, ::1] span_counts = np.zeros((n_spans, LANES))
    cdef double[::1] span_mass = np.zeros(n_spans)
    cdef Py_ssize_t i, lane, part, chosen, _case, used = 0
    cdef double by_mass, by_count, step, total, left, weight
    if (
        mass.shape[0] != n or counts.shape[1] != LANES or change.shape[0] != LANES
        or uniform.shape[0] < np.abs(change).sum()
    ):
        raise ValueError("give one mass for each cell and one uniform for each change")
    with nogil:
        for part in range(n_spans):
            for i in range(part * span, min(part * span + span, n)):
                span_mass[part] += mass[i]
                for lane in range(LANES):
                    span_counts[part, lane] += counts[i, lane]
        for lane in range(LANES):
            if change[lane] > 0:
                by_mass, by_count, step = 1, contagion, 1
            else:
                by_mass, by_count, step = 0, 1, -1
            total = 0
            for part in range(n_spans):
                total += by_mass * span_mass[part] + by_count * span_counts[part, lane]
            for _case in range(<Py_ssize_t>fabs(change[lane])):
                left = uniform[used] * total
                used += 1
                # Should rounding carry a search past the end, it takes the last weighty entry.
                chosen = 0
                for part in range(n_spans):
                    weight = by_mass * span_mass[part] + by_count * span_counts[part, lane]
                    if weight > 0:
                        chosen = part
                        if left < weight:
                            break
                        left -= weight
                part = chosen
                for i in range(part * span, min(part * span + span, n)):
                    weight = by_mass * mass[i] + by_count * counts[i, lane]
                    if weight > 0:
                        chosen = i
                        if left < weight:
                            break
                        left -= weight
                counts[chosen, lane] += step
                span_counts[part, lane] += step
                total += by_count * step


def deal(Bits bits not None, int32_t[:, ::1] urn, Py_ssize_t cases, double[:, ::1] out):
    """Move random cases from the urn, (cases left, 16), to ``out``, (places, 16).

    The urn holds the place of each case, an index into ``out``. The cases that stay in it end
    up in its first rows.
    """
    cdef uint32_t words[ROWS * LANES]
    cdef Py_ssize_t i, lane, pick, left = urn.shape[0]
    if cases > left or urn.shape[1] != LANES or out.shape[1] != LANES:
        raise ValueError("the urn holds too few cases")
    with nogil:
        for i in range(cases):
            if i % ROWS == 0:
                bits.fill(words, min(<Py_ssize_t>ROWS, cases - i))
            for lane in range(LANES):
                pick = (<uint64_t>words[(i % ROWS) * LANES + lane] * <uint64_t>left) >> 32
                out[urn[pick, lane], lane] += 1
                urn[pick, lane] = urn[left - 1, lane]
            left -= 1


def centre(
    const double[:, ::1] counts, const double[::1] mass, double rate, double sign, float[:, ::1] out
):
    """out = sign * (counts - rate * mass), each (cells, 16)."""
    cdef Py_ssize_t i, lane
    if not (
        counts.shape[0] == mass.shape[0] == out.shape[0]
        and counts.shape[1] == out.shape[1] == LANES
    ):
        raise ValueError("give one mass for each cell")
    with nogil:
        for i in range(counts.shape[0]):
            for lane in range(LANES):
                out[i, lane] = sign * (counts[i, lane] - rate * mass[i])

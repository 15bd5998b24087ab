"""Null draws for 16 replicates at a time: Gaussian noise, then counts."""

from libc.math cimport exp, fabs, sqrtf
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from geoscan.kernels.bits cimport Streams, box_muller, fill_words
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_add, lanes_fill, lanes_load, lanes_mul, lanes_store, lanes_sub, prefetch,
    runs_avx2, runs_avx512,
)

import numpy as np

cdef enum:
    PAIRS = 512  # transformed at a time, so that the work stays in the first cache
    ROWS = 32  # of random words drawn at a time
    KEPT = 4096  # cells whose chance of no case is kept for the next piece
    FAN = 8  # children of a node in a tree of sums
    DEPTH = 22  # enough for any 64-bit size


def supported_widths():
    """The vector widths that this processor and its operating system run."""
    return ["portable"] + ["avx2"] * runs_avx2() + ["avx512"] * runs_avx512()


cdef class Bits:
    """A generator seeded with 4 x 16 words, such as those of a NumPy ``SeedSequence``."""

    cdef Streams streams
    cdef double means[KEPT]
    cdef double chances[KEPT]

    def __init__(self, const uint32_t[:, ::1] seed):
        if seed.shape[0] != 4 or seed.shape[1] != LANES:
            raise ValueError("the seed is 4 x 16 words")
        memcpy(self.streams.state, &seed[0, 0], sizeof(self.streams.state))

    def words(self, Py_ssize_t rows):
        """Return the next words, (rows, 16)."""
        cdef uint32_t[:, ::1] out = np.empty((rows, LANES), dtype=np.uint32)
        fill_words(&self.streams, &out[0, 0], rows)
        return np.asarray(out)


def normal_from_words(const uint32_t[::1] first, const uint32_t[::1] second):
    """Return the two deviates, (2, n), that each pair of words stands for."""
    cdef Py_ssize_t n = min(first.shape[0], second.shape[0])
    cdef float[:, ::1] out = np.empty((2, n), dtype=np.float32)
    box_muller(&first[0], &second[0], &out[0, 0], &out[1, 0], n)
    return np.asarray(out)


def fill_normal(Bits bits not None, float[::1] out):
    """Fill a lane buffer with standard normal deviates."""
    cdef uint32_t words[2 * PAIRS]
    cdef float rest[2 * PAIRS]
    cdef Py_ssize_t done = 0, n = out.shape[0], pairs
    with nogil:
        while n - done >= 2 * PAIRS:
            fill_words(&bits.streams, words, 2 * PAIRS // LANES)
            box_muller(words, words + PAIRS, &out[done], &out[done + PAIRS], PAIRS)
            done += 2 * PAIRS
        if done < n:
            pairs = (n - done + 2 * LANES - 1) // (2 * LANES) * LANES
            fill_words(&bits.streams, words, 2 * pairs // LANES)
            box_muller(words, words + pairs, rest, rest + pairs, pairs)
            memcpy(&out[done], rest, (n - done) * 4)


cdef inline lanes scaled(const float* source, lanes by) noexcept nogil:
    return lanes_mul(lanes_load(source), by)


def correlate(
    float[:, :, ::1] noise,  # (before the axis, axis, after it * LANES)
    const float[::1] gain,  # (rows,)
    const int64_t[:, ::1] earlier,  # (rows, terms)
    const float[:, ::1] weight,  # (rows, terms)
):
    """In place and in order, x[i] = gain[i] x[i] + sum over k of weight[i, k] x[earlier[i, k]].

    The rows are those of the axis's last cells; the cells before them are only read.
    """
    cdef Py_ssize_t rows = gain.shape[0], terms = weight.shape[1], inner = noise.shape[2]
    cdef Py_ssize_t skipped = noise.shape[1] - rows, lines = noise.shape[0] * (inner // LANES)
    cdef Py_ssize_t first, i, j, k, line
    cdef float* base[4]
    cdef lanes a, b, c, d, by
    if (
        inner % LANES or skipped < 0 or weight.shape[0] != rows
        or earlier.shape[0] != rows or earlier.shape[1] != terms
    ):
        raise ValueError("the recursion does not fit the axis")
    for i in range(rows):
        for k in range(terms):
            if not 0 <= earlier[i, k] < noise.shape[1]:
                raise ValueError("the recursion reaches outside the axis")
    with nogil:
        # Four lines at a time, since one would wait on its own last value. At the end, a line
        # may be among the four twice.
        for first in range(0, lines, 4):
            for j in range(4):
                line = min(first + j, lines - 1) * LANES
                base[j] = &noise[line // inner, 0, line % inner]
            for i in range(rows):
                j, by = (skipped + i) * inner, lanes_fill(gain[i])
                a, b = scaled(base[0] + j, by), scaled(base[1] + j, by)
                c, d = scaled(base[2] + j, by), scaled(base[3] + j, by)
                for k in range(terms):
                    j, by = earlier[i, k] * inner, lanes_fill(weight[i, k])
                    a = lanes_add(a, scaled(base[0] + j, by))
                    b = lanes_add(b, scaled(base[1] + j, by))
                    c = lanes_add(c, scaled(base[2] + j, by))
                    d = lanes_add(d, scaled(base[3] + j, by))
                j = (skipped + i) * inner
                lanes_store(base[0] + j, a)
                lanes_store(base[1] + j, b)
                lanes_store(base[2] + j, c)
                lanes_store(base[3] + j, d)


def weigh(float[:, ::1] noise, const double[::1] mass):
    """Scale each cell, (cells, 16), to the variance ``mass``.

    Returns, per lane, the sum after scaling and the sum of squares before it, gaps left out.
    """
    cdef double[:, ::1] sums = np.zeros((2, LANES))
    cdef float parts[2][LANES]
    cdef lanes value, total, squares
    cdef Py_ssize_t first, i, lane, n = noise.shape[0]
    if mass.shape[0] != n or noise.shape[1] != LANES:
        raise ValueError("give one mass for each cell")
    with nogil:
        for first in range(0, n, 256):
            total = squares = lanes_fill(0)
            for i in range(first, min(first + 256, n)):
                value = lanes_mul(lanes_load(&noise[i, 0]), lanes_fill(mass[i] > 0))
                squares = lanes_add(squares, lanes_mul(value, value))
                value = lanes_mul(value, lanes_fill(sqrtf(<float>mass[i])))
                total = lanes_add(total, value)
                lanes_store(&noise[i, 0], value)
            lanes_store(parts[0], total)
            lanes_store(parts[1], squares)
            for lane in range(LANES):
                sums[0, lane] += parts[0][lane]
                sums[1, lane] += parts[1][lane]
    return np.asarray(sums)


def standardise(
    float[:, ::1] noise, const double[::1] mass, const float[::1] level, const float[::1] factor
):
    """In place, x = (x - mass * level) * factor, with a level and a factor for each lane."""
    cdef Py_ssize_t i
    cdef lanes levels, factors
    if mass.shape[0] != noise.shape[0] or not (
        noise.shape[1] == level.shape[0] == factor.shape[0] == LANES
    ):
        raise ValueError("give one mass for each cell, one level and factor for each lane")
    levels, factors = lanes_load(&level[0]), lanes_load(&factor[0])
    with nogil:
        for i in range(noise.shape[0]):
            lanes_store(&noise[i, 0], lanes_mul(factors, lanes_sub(
                lanes_load(&noise[i, 0]), lanes_mul(levels, lanes_fill(<float>mass[i]))
            )))


def fill_counts(
    Bits bits not None, double[:, ::1] out, const double[::1] mass, double decay, double growth,
    double contagion, double heaviest,
):
    """Draw counts, (cells, 16), by inversion. Cells with a mass above ``heaviest`` are set to 0.

    Poisson, binomial and negative binomial laws share one recursion in a cell's mass m:
    P(0) = exp(-decay m) and P(k + 1) = P(k) (growth m + contagion k) / (k + 1).
    """
    cdef uint32_t words[ROWS * LANES]
    cdef int32_t count[LANES]
    cdef const uint32_t* drawn
    cdef uint32_t largest, edge
    cdef Py_ssize_t i, lane
    cdef double k, term, below, mean, last_mass = 0, first_term = 4294967296.0
    if mass.shape[0] != out.shape[0] or out.shape[1] != LANES:
        raise ValueError("give one mass for each cell")
    with nogil:
        for i in range(out.shape[0]):
            if i % ROWS == 0:
                fill_words(&bits.streams, words, ROWS)
            drawn = words + (i % ROWS) * LANES
            largest = 0
            for lane in range(LANES):
                count[lane] = 0
                largest = max(largest, drawn[lane])
            if 0 < mass[i] <= heaviest:
                if mass[i] != last_mass:
                    last_mass = mass[i]
                    mean = decay * last_mass
                    if mean != bits.means[i % KEPT] or not mean:
                        bits.means[i % KEPT], bits.chances[i % KEPT] = mean, exp(-mean)
                    first_term = 4294967296.0 * bits.chances[i % KEPT]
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
            fill_words(&bits.streams, picks, rows)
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

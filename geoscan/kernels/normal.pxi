# Gaussian noise: the Box-Muller transform, correlation along an axis, weights and centring.

from libc.math cimport sqrtf
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    PAIRS = 512  # transformed at a time, so that the work stays in the first cache


cdef inline float as_float(uint32_t bits) noexcept nogil:
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline uint32_t as_bits(float value) noexcept nogil:
    cdef uint32_t bits
    memcpy(&bits, &value, 4)
    return bits


cdef inline float series(float x, float a, float b, float c, float d, float e) noexcept nogil:
    return a + x * (b + x * (c + x * (d + x * e)))


cdef inline void box_muller(
    const uint32_t* first, const uint32_t* second, float* left, float* right, Py_ssize_t n
) noexcept nogil:
    """The radius takes 40 bits, which reaches 7.5 sigma; the angle takes the other 24."""
    cdef Py_ssize_t i
    cdef uint32_t bits, swap, a, b
    cdef int32_t exponent
    cdef float u, s, radius, angle, square
    cdef float one = 1, half = 0.5
    for i in range(n):
        u = <float><int32_t>(first[i] >> 8) * <float>65536
        u += <float><int32_t>(((first[i] & 255u) << 8) | (second[i] & 255u)) + half
        # u = 2**exponent * m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
        bits = as_bits(u) + (0x3f800000u - 0x3f3504f3u)
        exponent = <int32_t>(bits >> 23) - (127 + 40)
        u = as_float((bits & 0x007fffffu) + 0x3f3504f3u)
        s = (u - one) / (u + one)
        s *= series(s * s, -4.0, -4.0 / 3, -4.0 / 5, -4.0 / 7, -4.0 / 9)
        radius = sqrtf(s + <float>exponent * <float>-1.3862943611198906)
        # An angle within 45 degrees of 0; one bit swaps the pair and one turns it half round.
        angle = (<float><int32_t>(second[i] >> 10) - <float>2097151.5) * <float>3.7450702829239e-07
        square = angle * angle
        a = as_bits(radius * series(square, 1, -0.5, 1.0 / 24, -1.0 / 720, 1.0 / 40320))
        b = as_bits(
            radius * angle * series(square, 1, -1.0 / 6, 1.0 / 120, -1.0 / 5040, 1.0 / 362880)
        )
        swap = (a ^ b) & (0u - ((second[i] >> 8) & 1u))
        bits = (second[i] << 22) & 0x80000000u
        left[i] = as_float(a ^ swap ^ bits)
        right[i] = as_float(b ^ swap ^ bits)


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
            bits.fill(words, 2 * PAIRS // LANES)
            box_muller(words, words + PAIRS, &out[done], &out[done + PAIRS], PAIRS)
            done += 2 * PAIRS
        if done < n:
            pairs = (n - done + 2 * LANES - 1) // (2 * LANES) * LANES
            bits.fill(words, 2 * pairs // LANES)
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

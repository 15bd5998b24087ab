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


def correlate(
    float[:, :, ::1] noise,  # (before the axis, axis, after it * LANES)
    const float[::1] gain,  # (axis,)
    const int64_t[:, ::1] earlier,  # (axis, terms)
    const float[:, ::1] weight,  # (axis, terms)
):
    """In place and in order, x[i] = gain[i] x[i] + sum over k of weight[i, k] x[earlier[i, k]]."""
    cdef Py_ssize_t n = noise.shape[1], inner = noise.shape[2], terms = weight.shape[1]
    cdef Py_ssize_t outer, first, i, j, k
    cdef float* base
    cdef lanes value
    index = np.asarray(earlier)
    if (
        inner % LANES or gain.shape[0] != n or weight.shape[0] != n or index.shape != (n, terms)
        or (terms and (index.min() < 0 or index.max() >= n))
    ):
        raise ValueError("the recursion does not fit the axis")
    with nogil:
        # Eight lines at a time: a single line would wait on its own previous value.
        for first in range(0, noise.shape[0], 8):
            for i in range(n):
                for outer in range(first, min(first + 8, noise.shape[0])):
                    base = &noise[outer, 0, 0]
                    for j in range(0, inner, 16):
                        value = lanes_mul(lanes_load(base + i * inner + j), lanes_fill(gain[i]))
                        for k in range(terms):
                            value = lanes_add(value, lanes_mul(
                                lanes_load(base + earlier[i, k] * inner + j),
                                lanes_fill(weight[i, k]),
                            ))
                        lanes_store(base + i * inner + j, value)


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

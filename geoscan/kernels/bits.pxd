# Sixteen streams of xoshiro128++ (Blackman and Vigna, 2021), stepped together, and the
# Box-Muller transform of their words.

from libc.math cimport sqrtf
from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcpy

from geoscan.kernels.lanes cimport LANES

cdef struct Streams:
    uint32_t state[4][LANES]


cdef inline uint32_t rotate(uint32_t x, int by) noexcept nogil:
    return (x << by) | (x >> (32 - by))


cdef inline void fill_words(Streams* s, uint32_t* out, Py_ssize_t rows) noexcept nogil:
    cdef uint32_t[LANES] a, b, c, d
    cdef uint32_t shifted
    cdef Py_ssize_t row, lane
    for lane in range(LANES):
        a[lane], b[lane] = s.state[0][lane], s.state[1][lane]
        c[lane], d[lane] = s.state[2][lane], s.state[3][lane]
    for row in range(rows):
        for lane in range(LANES):
            out[row * LANES + lane] = rotate(a[lane] + d[lane], 7) + a[lane]
            shifted = b[lane] << 9
            c[lane] ^= a[lane]
            d[lane] ^= b[lane]
            b[lane] ^= c[lane]
            a[lane] ^= d[lane]
            c[lane] ^= shifted
            d[lane] = rotate(d[lane], 11)
    for lane in range(LANES):
        s.state[0][lane], s.state[1][lane] = a[lane], b[lane]
        s.state[2][lane], s.state[3][lane] = c[lane], d[lane]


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

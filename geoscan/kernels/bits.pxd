# Sixteen streams of xoshiro128++ (Blackman and Vigna, 2021), stepped together.

from libc.stdint cimport uint32_t

from geoscan.kernels.lanes cimport LANES

cdef struct Streams:
    uint32_t state[4][LANES]


cdef inline uint32_t rotate(uint32_t x, int by) noexcept nogil:
    return (x << by) | (x >> (32 - by))


cdef inline void fill_words(Streams* s, uint32_t* out, Py_ssize_t rows) noexcept nogil:
    cdef uint32_t a[LANES]
    cdef uint32_t b[LANES]
    cdef uint32_t c[LANES]
    cdef uint32_t d[LANES]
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

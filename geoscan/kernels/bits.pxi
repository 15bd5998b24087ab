# Sixteen streams of xoshiro128++ (Blackman and Vigna, 2021), stepped together.

from libc.stdint cimport uint32_t

import numpy as np


cdef inline uint32_t rotate(uint32_t x, int by) noexcept nogil:
    return (x << by) | (x >> (32 - by))


cdef class Bits:
    """A generator seeded with 4 x 16 words, such as those of a NumPy ``SeedSequence``."""

    cdef uint32_t state[4][LANES]

    def __init__(self, const uint32_t[:, ::1] seed):
        cdef int word, lane
        if seed.shape[0] != 4 or seed.shape[1] != LANES:
            raise ValueError("the seed is 4 x 16 words")
        for word in range(4):
            for lane in range(LANES):
                self.state[word][lane] = seed[word, lane]

    cdef void fill(self, uint32_t* out, Py_ssize_t rows) noexcept nogil:
        cdef uint32_t a[LANES]
        cdef uint32_t b[LANES]
        cdef uint32_t c[LANES]
        cdef uint32_t d[LANES]
        cdef uint32_t shifted
        cdef Py_ssize_t row, lane
        for lane in range(LANES):
            a[lane], b[lane] = self.state[0][lane], self.state[1][lane]
            c[lane], d[lane] = self.state[2][lane], self.state[3][lane]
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
            self.state[0][lane], self.state[1][lane] = a[lane], b[lane]
            self.state[2][lane], self.state[3][lane] = c[lane], d[lane]

    def words(self, Py_ssize_t rows):
        """Return the next words, (rows, 16)."""
        cdef uint32_t[:, ::1] out = np.empty((rows, LANES), dtype=np.uint32)
        self.fill(&out[0, 0], rows)
        return np.asarray(out)

"""The passes of a climatology over (steps, cells). No cell's result depends on the others."""

from libc.math cimport sqrt

import numpy as np

cdef enum:
    BLOCK = 256  # cells at a time, so that their terms stay in the first cache


def residuals(
    const double[:, ::1] values,  # (steps, cells)
    const double[::1] centre,  # (cells,)
    const double[::1] common,  # (steps,)
    const double[:, ::1] matrix,  # (steps, terms)
    const double[:, ::1] coefficients,  # (terms, cells)
):
    """Return ``values - centre - common - matrix @ coefficients``, taking each term in turn."""
    cdef Py_ssize_t steps = values.shape[0], cells = values.shape[1], block, at, step, term, i
    cdef double[:, ::1] out = np.empty((steps, cells))
    cdef double* row
    cdef double factor
    if not (
        centre.shape[0] == coefficients.shape[1] == cells
        and common.shape[0] == matrix.shape[0] == steps
        and matrix.shape[1] == coefficients.shape[0]
    ):
        raise ValueError("the terms do not fit the values")
    with nogil:
        for block in range((cells + BLOCK - 1) // BLOCK):
            at = block * BLOCK
            for step in range(steps):
                row, factor = &out[step, 0], common[step]
                for i in range(at, min(at + BLOCK, cells)):
                    row[i] = values[step, i] - centre[i] - factor
                for term in range(matrix.shape[1]):
                    factor = matrix[step, term]
                    for i in range(at, min(at + BLOCK, cells)):
                        row[i] -= factor * coefficients[term, i]
    return np.asarray(out)


def moments(const double[:, ::1] values, const double[::1] origin):
    """Return each cell's count, and its sum and squares about ``origin``, less gaps: (3, cells)."""
    cdef double[:, ::1] sums = np.zeros((3, values.shape[1]))
    cdef Py_ssize_t step, i
    cdef double value
    if origin.shape[0] != values.shape[1]:
        raise ValueError("give an origin for each cell")
    with nogil:
        for step in range(values.shape[0]):
            for i in range(values.shape[1]):
                value = values[step, i] - origin[i]
                sums[0, i] += 1.0 if value == value else 0.0
                value = value if value == value else 0.0
                sums[1, i] += value
                sums[2, i] += value * value
    return np.asarray(sums)


def neighbours(const double[:, ::1] values, const double[::1] before):
    """Return how many values follow another, and the sum of their products: (2, cells)."""
    cdef double[:, ::1] sums = np.zeros((2, values.shape[1]))
    cdef const double* last
    cdef Py_ssize_t step, i
    cdef double product
    if before.shape[0] != values.shape[1]:
        raise ValueError("give the step before for each cell")
    with nogil:
        for step in range(values.shape[0]):
            last = &values[step - 1, 0] if step else &before[0]
            for i in range(values.shape[1]):
                product = values[step, i] * last[i]
                sums[0, i] += 1.0 if product == product else 0.0
                sums[1, i] += product if product == product else 0.0
    return np.asarray(sums)


def hill(const double[::1] log_ratio, const double[::1] freedom):
    """Return the normal deviates as rare as Student's t, given ``log(1 + t**2 / freedom)``."""
    cdef double[::1] out = np.empty(log_ratio.shape[0])
    cdef Py_ssize_t i
    cdef double half, y, b, tail
    if freedom.shape[0] != out.shape[0]:
        raise ValueError("give degrees of freedom for each ratio")
    with nogil:
        for i in range(out.shape[0]):
            half = freedom[i] - 0.5
            y, b = half * log_ratio[i], 48 * half * half
            tail = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)
            out[i] = sqrt(y) * (1 + (y + 3 - tail) / b)
    return np.asarray(out)

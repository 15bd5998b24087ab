# The sums of one run of boxes, from a line of running sums.

from libc.stdint cimport int64_t

from geoscan.kernels.lanes cimport LANES, lanes, lanes_load, lanes_max, lanes_sub
from geoscan.kernels.walk cimport Run


cdef inline lanes gap(const float* high, const float* low, Py_ssize_t at) noexcept nogil:
    return lanes_sub(lanes_load(high + at), lanes_load(low + at))


cdef inline lanes run_peak(const float* high, const float* low, const Run* run) noexcept nogil:
    """The largest sum of a run."""
    cdef Py_ssize_t step = run.stride * LANES, at = 0, end = (run.count - 1) * step
    cdef lanes peak = gap(high, low, run.last * LANES)
    while at + 3 * step < end:
        peak = lanes_max(peak, lanes_max(
            lanes_max(gap(high, low, at), gap(high, low, at + step)),
            lanes_max(gap(high, low, at + 2 * step), gap(high, low, at + 3 * step)),
        ))
        at += 4 * step
    while at < end:
        peak = lanes_max(peak, gap(high, low, at))
        at += step
    return peak


cdef inline bint any_outside(
    const double* line, const Run* run, double below, double above
) noexcept nogil:
    cdef const double* ahead = line + run.width
    cdef double value = ahead[run.last] - line[run.last]
    cdef int64_t found = (value > above) | (value < below)
    cdef Py_ssize_t i, stride = run.stride
    if stride == 1:
        for i in range(run.count - 1):
            value = ahead[i] - line[i]
            found |= (value > above) | (value < below)
    else:
        for i in range(run.count - 1):
            value = ahead[i * stride] - line[i * stride]
            found |= (value > above) | (value < below)
    return found != 0

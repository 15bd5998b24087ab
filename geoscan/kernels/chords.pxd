# Clearing a whole line of boxes in one pass.
#
# The excess that a box needs is a nearly concave function of its mass, so over a range of masses
# it lies above a chord: height + slope * mass. Some interval of a line passes the chord only if
# the running sum less slope * running mass rises by more than the height. That takes one pass,
# whatever the number of intervals, and few lines fail it.

from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_add, lanes_fill, lanes_less, lanes_less_product, lanes_max, lanes_min,
    lanes_mul, lanes_sub,
)

cdef enum:
    WIDEST_CHORD = 64  # bins; also the bins past the heaviest box that are kept defined

cdef struct Rise:  # of a running sum above its lowest value so far
    lanes lowest, largest

cdef struct Chord:
    float height[LANES]
    float slope[LANES]  # per share of the total mass


cdef inline Rise no_rise() noexcept nogil:
    cdef Rise rise
    rise.lowest = rise.largest = lanes_fill(0)
    return rise


cdef inline Rise risen(Rise rise, lanes sums, lanes slope, float mass) noexcept nogil:
    cdef lanes value = lanes_less_product(sums, slope, lanes_fill(mass))
    rise.largest = lanes_max(rise.largest, lanes_less(value, rise.lowest))
    rise.lowest = lanes_min(rise.lowest, value)
    return rise


cdef inline lanes rise_bound(Rise rise, lanes slope, float mass) noexcept nogil:
    """The largest rise, plus what float32 may have lost of it."""
    cdef lanes size = lanes_sub(rise.largest, rise.lowest)
    size = lanes_add(size, lanes_mul(slope, lanes_fill(mass)))
    return lanes_add(rise.largest, lanes_mul(size, lanes_fill(5e-7)))

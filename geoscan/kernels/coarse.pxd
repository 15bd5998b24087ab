# The test of ``chords.pxd`` in 16-bit integers, which takes a third of the time.
#
# It serves laned walks of three axes. Level 1 of the sums is differenced along the last axis and
# rounded, so that a line's cells are one row less another, each within one unit. Every rounding is
# allowed for, so a line that is cleared here would be cleared in floats too. The unit follows the
# largest values seen, and changes only how many lines are cleared.

from libc.math cimport fabsf
from libc.stdint cimport int16_t, int32_t

from geoscan.kernels.buffers cimport aligned, hold
from geoscan.kernels.chords cimport Chord
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_fill, lanes_load, lanes_max, lanes_min, lanes_mul, lanes_sub,
)
from geoscan.kernels.runs cimport gap
from geoscan.kernels.walk cimport Walk

cdef extern from "shorts.h" nogil:
    const bint HAS_SHORTS
    ctypedef struct shorts:
        pass
    shorts shorts_load(const int16_t* source)
    void shorts_store(int16_t* target, shorts a)
    shorts shorts_fill(int16_t value)
    shorts shorts_fill_pairs(int32_t value)
    shorts shorts_nearest(lanes a)  # what is too large for 32 bits becomes LEAST
    shorts shorts_add(shorts a, shorts b)  # saturates
    shorts shorts_sub(shorts a, shorts b)
    shorts shorts_max(shorts a, shorts b)
    shorts shorts_min(shorts a, shorts b)
    shorts shorts_part(shorts a, shorts b)  # a * b / 65536, unsigned and rounded down
    bint shorts_all_greater(shorts a, shorts b)

cdef enum:
    LEAST = -32768
    ROOM = 8000  # for a rounded value, so that one less another and a slope cannot overflow
    SHORTEST_LINE = 12  # below which rounding costs more than it saves

# A rise above a chord's slope. It is counted from LEAST, so saturation keeps it from going below 0.
cdef struct Climb:
    shorts slope, now, most

cdef struct Coarse:
    int16_t* rows  # (axis 1 + 1, axis 2, LANES); NULL if the walk is not served
    int32_t* weights  # (axis 2,) masses in 65535ths of the heaviest, in both halves of a word
    float* scales  # (nodes,) units for each 1 of a sum, by a plane's first node
    float* scale  # the current plane's; NULL once it has overflowed
    Py_ssize_t length, turn, ready


cdef inline int open_coarse(Coarse* c, const Walk* w, Py_ssize_t nodes, list memory) except -1:
    import numpy as np
    c.rows, c.length = NULL, w.values.length[w.ndim - 1]
    if HAS_SHORTS and w.ndim == 3 and c.length >= SHORTEST_LINE:
        cells = (w.values.length[1] + 1) * c.length * LANES
        c.rows = <int16_t*>hold(memory, aligned(cells, "i2", True), "i2")
        c.weights = <int32_t*>hold(memory, np.zeros(c.length, "i4"), "i4")
        c.scales = <float*>hold(memory, np.full(nodes, 1e15, "f4"), "f4")
    return 0


cdef inline bint round_rows(Coarse* c, const Walk* w, Py_ssize_t node) noexcept nogil:
    """Round the rows that the current line needs; False if it cannot be served."""
    cdef Py_ssize_t i
    cdef const float* sums
    cdef int16_t* row
    cdef shorts value, highest, lowest
    cdef lanes scale
    cdef float largest = 0
    if not c.rows or w.stops[1] > w.values.length[1]:
        return False
    if c.turn != w.turn:
        c.turn, c.ready, c.scale = w.turn, 1, c.scales + node
    while c.scale and c.ready <= w.stops[1]:
        sums = <const float*>w.values.level[1] + c.ready * (c.length + 1) * LANES
        row, scale = c.rows + c.ready * c.length * LANES, lanes_fill(c.scale[0])
        highest = lowest = shorts_fill(0)
        for i in range(c.length):
            value = shorts_nearest(lanes_mul(gap(sums + LANES, sums, i * LANES), scale))
            shorts_store(row + i * LANES, value)
            highest, lowest = shorts_max(highest, value), shorts_min(lowest, value)
        c.ready += 1
        if not (
            shorts_all_greater(shorts_fill(ROOM), highest)
            and shorts_all_greater(lowest, shorts_fill(-ROOM))
        ):
            for i in range(c.length * LANES):
                largest = max(largest, fabsf(sums[i + LANES] - sums[i]))
            c.scale[0] = <float>ROOM / (<float>1.25 * largest)
            c.scale = NULL
    return c.scale != NULL


cdef inline void round_weights(Coarse* c, const float* cells, float heaviest) noexcept nogil:
    cdef Py_ssize_t i
    cdef int32_t* weights = c.weights
    cdef float unit = 65535 / heaviest
    for i in range(c.length):
        weights[i] = <int32_t>(<unsigned int><int32_t>(cells[i] * unit) * 0x10001u)


cdef inline Climb start_climb(const Chord* chord, float by, bint weighted) noexcept nogil:
    cdef Climb climb
    cdef lanes slope = lanes_mul(lanes_load(chord.slope), lanes_fill(by))
    slope = lanes_max(lanes_sub(slope, lanes_fill(0.51)), lanes_fill(0))
    climb.slope = shorts_nearest(lanes_min(slope, lanes_fill(2 * ROOM)))
    if not weighted:
        climb.slope = shorts_sub(climb.slope, shorts_fill(1))
    climb.now = climb.most = shorts_fill(LEAST)
    return climb


cdef inline void climb_by(
    Climb* climb, const int16_t* high, const int16_t* low, const int32_t* weights, Py_ssize_t i
) noexcept nogil:
    """Take in a cell, plus the unit that rounding may have cost it."""
    cdef shorts cell = shorts_sub(shorts_load(high + i * LANES), shorts_load(low + i * LANES))
    cdef shorts slope = climb.slope
    if weights:
        cell = shorts_sub(cell, shorts_fill(-1))
        slope = shorts_part(slope, shorts_fill_pairs(weights[i]))
    climb.now = shorts_add(climb.now, shorts_sub(cell, slope))
    climb.most = shorts_max(climb.most, climb.now)


cdef inline void climb_line(
    Climb* one, Climb* other, const int16_t* high, const int16_t* low, const int32_t* weights,
    Py_ssize_t cells,
) noexcept nogil:
    """Four cells a turn. Once this is inlined, the tests for NULL are gone."""
    cdef Py_ssize_t i, turn, k
    for turn in range(cells // 4):
        for k in range(4):
            climb_by(one, high, low, weights, 4 * turn + k)
            if other:
                climb_by(other, high, low, weights, 4 * turn + k)
    for i in range(cells - cells % 4, cells):
        climb_by(one, high, low, weights, i)
        if other:
            climb_by(other, high, low, weights, i)


cdef inline bint stays_below(const Chord* chord, float scale, shorts most) noexcept nogil:
    cdef lanes height = lanes_mul(lanes_load(chord.height), lanes_fill(scale))
    height = lanes_sub(lanes_min(height, lanes_fill(65000)), lanes_fill(2 - LEAST))
    return shorts_all_greater(shorts_nearest(height), most)


cdef inline bint clears(
    const Coarse* c, const Walk* w, int side, const Chord* one, const Chord* other, float heaviest,
    Py_ssize_t points,
) noexcept nogil:
    """Whether no interval of the line passes either chord. ``heaviest`` is that cell's share."""
    cdef Py_ssize_t cells, step = c.length * LANES
    cdef const int16_t* high = c.rows + (w.starts[1] if side else w.stops[1]) * step
    cdef const int16_t* low = c.rows + (w.stops[1] if side else w.starts[1]) * step
    cdef const int32_t* weights = c.weights if w.weighted else NULL
    cdef float scale = c.scale[0]
    cdef Climb first = start_climb(one, heaviest * scale, w.weighted)
    cdef Climb second = start_climb(other, heaviest * scale, w.weighted)
    while points > 1:  # a line that wraps goes round again
        cells = min(points - 1, c.length)
        points -= cells
        if weights and one == other:
            climb_line(&first, NULL, high, low, weights, cells)
        elif weights:
            climb_line(&first, &second, high, low, weights, cells)
        elif one == other:
            climb_line(&first, NULL, high, low, NULL, cells)
        else:
            climb_line(&first, &second, high, low, NULL, cells)
    return stays_below(one, scale, first.most) and (
        one == other or stays_below(other, scale, second.most)
    )

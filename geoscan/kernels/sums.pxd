# A summed-area table that holds only the planes of the leading axis that are still needed.
#
# ``level[k]`` holds the table differenced along the axes before k. It spans the axes from k
# on, each with a leading zero. The last level is a line, with room to unroll a periodic axis.
# Most lines are only looked at once, so the current one is left as ``high - low`` until
# ``line_of`` asks for it; level 1 is likewise differenced only as far as it is needed.

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

from geoscan.kernels.buffers cimport aligned, hold
from geoscan.kernels.lanes cimport (
    LANES, lanes, lanes_add, lanes_fill, lanes_load, lanes_store, lanes_sub,
)

cdef enum:
    MAX_AXES = 12
    # Cells written between looks at ``cancel``: a first touch of fresh memory can be very slow.
    STINT = 1 << 16

ctypedef char* Cells  # each a float32 per lane if ``laned``, or else one float64

cdef struct Sums:
    bint laned
    int ndim
    Py_ssize_t item  # bytes per cell
    Py_ssize_t length[MAX_AXES]
    Py_ssize_t size[MAX_AXES + 1]  # cells in level k
    Cells level[MAX_AXES]
    Cells slots, zeros, high, low, newer, older
    Cells lost  # what rounding has dropped from each sum of the latest plane; NULL if ignored
    Py_ssize_t ready  # entries of level 1, along axis 1, that hold newer - older
    Py_ssize_t asked  # lines that ``upcoming`` has named since ``ready`` last grew
    Py_ssize_t n_rows
    const int64_t* rows  # where each row of a plane starts in the padded plane
    const uint8_t* cancel


cdef inline Cells allocate(Sums* t, Py_ssize_t cells, list memory) except NULL:
    return <char*>hold(memory, aligned(cells * t.item, "u1", True), "u1")


cdef inline int open_sums(Sums* t, plan, cancel, bint laned, list memory) except -1:
    cdef int axis
    t.cancel = <const uint8_t*>hold(memory, cancel, "u1")
    t.laned, t.item, t.ndim = laned, 4 * LANES if laned else 8, len(plan.lengths)
    if not 2 <= t.ndim <= MAX_AXES:
        raise ValueError("a plan has 2 to 12 axes")
    t.size[t.ndim] = 1
    for axis in range(t.ndim - 1, 0, -1):
        t.length[axis] = plan.lengths[axis]
        t.size[axis] = t.size[axis + 1] * (t.length[axis] + 1)
        t.level[axis] = allocate(t, t.size[axis] * (1 + (axis == t.ndim - 1)), memory)
    t.slots = allocate(t, t.size[1] * plan.n_slots, memory)
    t.zeros = allocate(t, 2 * t.size[t.ndim - 1], memory)
    t.rows, t.n_rows = <const int64_t*>hold(memory, plan.rows, "i8"), len(plan.rows)


cdef inline int compensate(Sums* t, list memory) except -1:
    """Carry the rounding of laned sums along time and along each row (Kahan's summation)."""
    t.lost = allocate(t, t.size[1], memory)


cdef inline lanes carried(lanes total, lanes value, float* lost) noexcept nogil:
    cdef lanes owed = lanes_add(value, lanes_load(lost)), after = lanes_add(total, owed)
    lanes_store(lost, lanes_sub(owed, lanes_sub(after, total)))
    return after


cdef inline Cells slot(Sums* t, Py_ssize_t index) noexcept nogil:
    return t.slots + index * t.size[1] * t.item


cdef inline void add(Sums* t, Cells out, Cells a, int sign, Cells b, Py_ssize_t n) noexcept nogil:
    """out = a + sign * b, for a sign of 1 or -1."""
    cdef Py_ssize_t i
    if t.laned:
        for i in range(n * LANES):
            (<float*>out)[i] = (<float*>a)[i] + sign * (<float*>b)[i]
    else:
        for i in range(n):
            (<double*>out)[i] = (<double*>a)[i] + sign * (<double*>b)[i]


cdef inline void clear(Sums* t, Py_ssize_t index) noexcept nogil:
    """Set a slot to zero."""
    cdef Py_ssize_t done = 0, cells
    while done < t.size[1] and not t.cancel[0]:
        cells = min(<Py_ssize_t>STINT, t.size[1] - done)
        memset(slot(t, index) + done * t.item, 0, cells * t.item)
        if t.lost:
            memset(t.lost + done * t.item, 0, cells * t.item)
        done += cells


cdef inline void push_rows(
    Sums* t, const float* cells, const float* before, float* after
) noexcept nogil:
    """``push`` for laned planes of two axes, in one pass through memory and with the same bits."""
    cdef Py_ssize_t n = t.length[2] * LANES, row, cell, i, at
    cdef float* columns = <float*>t.level[1] + t.rows[0] * LANES
    cdef lanes running, total
    memset(columns, 0, n * sizeof(float))
    for row in range(t.n_rows):
        if t.cancel[0]:
            return
        running, at = lanes_fill(0), t.rows[row] * LANES
        for cell in range(t.length[2]):
            i = cell * LANES
            running = lanes_add(running, lanes_load(cells + row * n + i))
            total = lanes_add(lanes_load(columns + i), running)
            lanes_store(columns + i, total)
            lanes_store(after + at + i, lanes_add(lanes_load(before + at + i), total))


cdef inline void push(
    Sums* t, const char* cells, Py_ssize_t before, Py_ssize_t after
) noexcept nogil:
    """Add one plane of cells to the sums in one slot, giving those of the next."""
    cdef Py_ssize_t n = t.length[t.ndim - 1], row, cell, i, _i, outer, step, done, end
    cdef Cells plane = t.level[1], out
    cdef lanes running
    cdef float lost[LANES]
    cdef double total
    cdef int axis
    if t.laned and t.ndim == 3 and not t.lost and n <= STINT:
        push_rows(t, <const float*>cells, <const float*>slot(t, before), <float*>slot(t, after))
        return
    for row in range(t.n_rows):
        out = plane + t.rows[row] * t.item
        running, total, done = lanes_fill(0), 0, 0
        lanes_store(lost, running)
        while done < n:
            if t.cancel[0]:
                return
            end = min(done + STINT, n)
            if t.lost:
                for i in range(done, end):
                    running = carried(running, lanes_load(<const float*>cells + i * LANES), lost)
                    lanes_store(<float*>out + i * LANES, running)
            elif t.laned:
                for i in range(done, end):
                    running = lanes_add(running, lanes_load(<const float*>cells + i * LANES))
                    lanes_store(<float*>out + i * LANES, running)
            else:
                for i in range(done, end):
                    total += (<const double*>cells)[i]
                    (<double*>out)[i] = total
            done = end
        cells += n * t.item
    for axis in range(1, t.ndim - 1):
        step = t.size[axis + 1] * t.item
        for outer in range(t.size[1] // t.size[axis]):
            out = plane + outer * t.size[axis] * t.item + step
            for _i in range(1, t.length[axis]):
                add(t, out + step, out + step, 1, out, t.size[axis + 1])
                out += step
    done = 0
    while done < t.size[1] and not t.cancel[0]:
        end, step = min(done + STINT, t.size[1]), done * t.item
        if t.lost:
            for cell in range(done, end):
                i = cell * LANES
                running = lanes_load(<float*>slot(t, before) + i)
                running = carried(running, lanes_load(<float*>plane + i), <float*>t.lost + i)
                lanes_store(<float*>slot(t, after) + i, running)
        else:
            add(t, slot(t, after) + step, slot(t, before) + step, 1, plane + step, end - done)
        done = end


cdef inline void take_steps(Sums* t, Py_ssize_t before, Py_ssize_t after) noexcept nogil:
    """Difference along the leading axis."""
    t.high = t.newer = slot(t, after)
    t.low = t.older = slot(t, before)
    t.ready = 0


cdef inline void take(Sums* t, int axis, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Difference level ``axis`` into the next. A stop past the end wraps round."""
    cdef Py_ssize_t cells = t.size[axis + 1], step = cells * t.item, n = t.length[axis]
    cdef Py_ssize_t end = min(stop, n), done = t.ready * step
    cdef Cells source = t.level[axis], out = t.level[axis + 1]
    if axis == 1 and t.ready <= end:
        add(t, source + done, t.newer + done, -1, t.older + done, (end + 1 - t.ready) * cells)
        t.ready, t.asked = end + 1, 0
    t.high, t.low = source + end * step, source + start * step
    if axis < t.ndim - 2 or stop > n:
        add(t, out, t.high, -1, t.low, cells)
        if stop > n:
            add(t, out, out, 1, source + (stop - n) * step, cells)
        t.high, t.low = out, t.zeros


cdef inline Cells upcoming(Sums* t) noexcept nogil:
    """One of the three lines that ``take`` needs next. Any more would crowd the second cache."""
    t.asked += 1
    if t.ndim != 3 or t.asked > 3 or t.ready > t.length[1]:
        return t.high
    return (t.older if t.asked == 1 else t.newer if t.asked == 2 else t.level[1]) + (
        t.ready * t.size[2] * t.item
    )


cdef inline Cells line_of(Sums* t) noexcept nogil:
    """The running sums along the last axis of the current line."""
    cdef Cells out = t.level[t.ndim - 1]
    if t.high != out:
        add(t, out, t.high, -1, t.low, t.size[t.ndim - 1])
        t.high, t.low = out, t.zeros
    return out


cdef inline void unroll(Sums* t) noexcept nogil:
    """Continue the line for a second lap."""
    cdef Py_ssize_t n = t.length[t.ndim - 1], i
    cdef Cells line = line_of(t)
    cdef float* sums = <float*>line
    cdef lanes lap
    if t.laned:
        lap = lanes_load(sums + n * LANES)
        for i in range(1, n):
            lanes_store(sums + (n + i) * LANES, lanes_add(lap, lanes_load(sums + i * LANES)))
    else:
        for i in range(1, n):
            (<double*>line)[n + i] = (<double*>line)[n] + (<double*>line)[i]

# A summed-area table that holds only the planes of the leading axis that are still needed.

cimport cython
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

import numpy as np

ctypedef fused real:
    float
    double

cdef enum:
    MAX_AXES = 12
    # Cells written between looks at ``cancel``: a first touch of fresh memory can be very slow.
    STINT = 1 << 16


cdef inline void add(real* out, const real* a, const real* b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i] + b[i]


cdef inline void subtract(real* out, const real* a, const real* b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i] - b[i]


def aligned_array(Py_ssize_t count, dtype, bint zeroed=True):
    """An array that starts on a cache line."""
    size = count * np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + 64, dtype=np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip:skip + size].view(dtype)


@cython.final
cdef class Table:
    """Running sums of one channel: a float64 per cell, or a float32 per lane.

    ``level[k]`` holds the table differenced along the axes before k. It spans the axes from k
    on, each with a leading zero. The last level is a line, with room to unroll a periodic axis.
    Most lines are only looked at once, so the current one is left as ``high - low`` until
    ``line`` asks for it; level 1 is likewise differenced only as far as it is needed.
    """

    cdef bint laned
    cdef int ndim
    cdef Py_ssize_t item  # bytes per cell
    cdef Py_ssize_t length[MAX_AXES]
    cdef Py_ssize_t size[MAX_AXES + 1]  # cells in level k
    cdef char* level[MAX_AXES]
    cdef char* slots
    cdef char* zeros
    cdef char* high
    cdef char* low
    cdef char* newer
    cdef char* older
    cdef Py_ssize_t ready  # entries of level 1, along axis 1, that hold newer - older
    cdef const int64_t[::1] rows  # where each row of a plane starts in the padded plane
    cdef const uint8_t[::1] cancel
    cdef list memory

    def __init__(self, plan, cancel, bint laned):
        cdef int axis
        self.cancel = cancel
        self.laned = laned
        self.item = 4 * LANES if laned else 8
        self.ndim = len(plan.lengths)
        if not 2 <= self.ndim <= MAX_AXES:
            raise ValueError("a plan has 2 to 12 axes")
        self.memory = []
        self.size[self.ndim] = 1
        for axis in range(self.ndim - 1, 0, -1):
            self.length[axis] = plan.lengths[axis]
            self.size[axis] = self.size[axis + 1] * (self.length[axis] + 1)
            self.level[axis] = self.allocate(self.size[axis] * (2 if axis == self.ndim - 1 else 1))
        self.slots = self.allocate(self.size[1] * plan.n_slots)
        self.zeros = self.allocate(2 * self.size[self.ndim - 1])
        self.rows = plan.rows

    cdef char* allocate(self, Py_ssize_t cells) except NULL:
        cdef unsigned char[::1] block = aligned_array(cells * self.item, np.uint8)
        self.memory.append(block)
        return <char*>&block[0]

    cdef inline char* slot(self, Py_ssize_t index) noexcept nogil:
        return self.slots + index * self.size[1] * self.item

    cdef inline void add(self, char* out, char* a, char* b, Py_ssize_t cells) noexcept nogil:
        if self.laned:
            add(<float*>out, <float*>a, <float*>b, cells * LANES)
        else:
            add(<double*>out, <double*>a, <double*>b, cells)

    cdef inline void subtract(self, char* out, char* a, char* b, Py_ssize_t cells) noexcept nogil:
        if self.laned:
            subtract(<float*>out, <float*>a, <float*>b, cells * LANES)
        else:
            subtract(<double*>out, <double*>a, <double*>b, cells)

    cdef void clear(self, Py_ssize_t index) noexcept nogil:
        """Set a slot to zero."""
        cdef Py_ssize_t done = 0, cells
        while done < self.size[1] and not self.cancel[0]:
            cells = min(<Py_ssize_t>STINT, self.size[1] - done)
            memset(self.slot(index) + done * self.item, 0, cells * self.item)
            done += cells

    cdef void push(self, const char* cells, Py_ssize_t before, Py_ssize_t after) noexcept nogil:
        """Add one plane of cells to the sums in one slot, giving those of the next."""
        cdef Py_ssize_t n = self.length[self.ndim - 1], row, i, outer, step, done, end
        cdef char* plane = self.level[1]
        cdef char* out
        cdef lanes running
        cdef double total
        cdef int axis
        for row in range(self.rows.shape[0]):
            out = plane + self.rows[row] * self.item
            running, total, done = lanes_fill(0), 0, 0
            while done < n:
                if self.cancel[0]:
                    return
                end = min(done + STINT, n)
                if self.laned:
                    for i in range(done, end):
                        running = lanes_add(running, lanes_load(<const float*>cells + i * LANES))
                        lanes_store(<float*>out + i * LANES, running)
                else:
                    for i in range(done, end):
                        total += (<const double*>cells)[i]
                        (<double*>out)[i] = total
                done = end
            cells += n * self.item
        for axis in range(1, self.ndim - 1):
            step = self.size[axis + 1] * self.item
            for outer in range(self.size[1] // self.size[axis]):
                out = plane + outer * self.size[axis] * self.item + step
                for i in range(1, self.length[axis]):
                    self.add(out + step, out + step, out, self.size[axis + 1])
                    out += step
        done = 0
        while done < self.size[1] and not self.cancel[0]:
            end, step = min(done + STINT, self.size[1]), done * self.item
            self.add(self.slot(after) + step, self.slot(before) + step, plane + step, end - done)
            done = end

    cdef inline void take_steps(self, Py_ssize_t before, Py_ssize_t after) noexcept nogil:
        """Difference along the leading axis."""
        self.high = self.newer = self.slot(after)
        self.low = self.older = self.slot(before)
        self.ready = 0

    cdef inline void take(self, int axis, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Difference level ``axis`` into the next. A stop past the end wraps round."""
        cdef Py_ssize_t cells = self.size[axis + 1], step = cells * self.item, n = self.length[axis]
        cdef Py_ssize_t end = min(stop, n), done = self.ready * step
        cdef char* source = self.level[axis]
        cdef char* out = self.level[axis + 1]
        if axis == 1 and self.ready <= end:
            self.subtract(
                source + done, self.newer + done, self.older + done, (end + 1 - self.ready) * cells
            )
            self.ready = end + 1
        self.high, self.low = source + end * step, source + start * step
        if axis < self.ndim - 2 or stop > n:
            self.subtract(out, self.high, self.low, cells)
            if stop > n:
                self.add(out, out, source + (stop - n) * step, cells)
            self.high, self.low = out, self.zeros

    cdef inline char* line(self) noexcept nogil:
        """The running sums along the last axis of the current line."""
        cdef char* out = self.level[self.ndim - 1]
        if self.high != out:
            self.subtract(out, self.high, self.low, self.size[self.ndim - 1])
            self.high, self.low = out, self.zeros
        return out

    cdef void unroll(self) noexcept nogil:
        """Continue the line for a second lap."""
        cdef Py_ssize_t n = self.length[self.ndim - 1], i
        cdef char* line = self.line()
        cdef lanes lap
        if self.laned:
            lap = lanes_load(<float*>line + n * LANES)
            for i in range(1, n):
                lanes_store(
                    <float*>line + (n + i) * LANES,
                    lanes_add(lap, lanes_load(<float*>line + i * LANES)),
                )
        else:
            for i in range(1, n):
                (<double*>line)[n + i] = (<double*>line)[n] + (<double*>line)[i]

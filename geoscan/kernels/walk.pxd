# The visit of every box of a plan, one plane of the leading axis at a time.
#
# A walk differences its sums one axis at a time and hands each resulting line to ``visit``. Where
# all cells have one mass there are no sums of masses: a box's mass follows from its shape.
# Setting ``cancel[0]`` from another thread makes ``advance`` return early.

from libc.stdint cimport int64_t, uint8_t

from geoscan.kernels.buffers cimport hold
from geoscan.kernels.sums cimport MAX_AXES, Sums, clear, open_sums, push, take, take_steps, unroll

cdef struct Interval:  # a row of Plan.intervals
    int64_t start, stop, first_child, last_child

cdef struct Run:  # a row of Plan.runs; its position there is the number of its shape
    int64_t width, stride, count, last

cdef struct Lead:  # a row of Plan.leading
    Run run
    int64_t first_child, last_child

# Scans runs ``first:last`` on the current line.
ctypedef void (*Visit)(void* owner, Py_ssize_t first, Py_ssize_t last) noexcept nogil

cdef struct Walk:
    Visit visit
    void* owner
    Sums values, masses
    bint weighted, wraps
    int ndim
    Py_ssize_t plane_cells, plane_masses, step, n_steps, n_leading, turn, part, n_parts
    const Lead* leading
    const Interval* intervals
    const Run* runs  # (shapes,)
    const int64_t* slot_of  # (steps + 1,)
    const uint8_t* cancel
    int64_t[MAX_AXES] starts, stops


cdef inline bint run_has(const Run* run, Py_ssize_t start) noexcept nogil:
    return start == run.last or (
        0 <= start < (run.count - 1) * run.stride and start % run.stride == 0
    )


cdef inline Py_ssize_t run_start(const Run* run, Py_ssize_t i) noexcept nogil:
    return run.last if i == run.count - 1 else i * run.stride


cdef inline bint touches_any(
    const int64_t* starts, const int64_t* stops, const int64_t[:, :, ::1] others,
    const int64_t[::1] lengths,
) noexcept nogil:
    """Whether a box shares a cell with any of the others. All start in the first lap."""
    cdef Py_ssize_t i, axis, offset
    for i in range(others.shape[0]):
        for axis in range(lengths.shape[0]):
            # How far round the axis this box starts from the other; right for open axes too.
            offset = starts[axis] - others[i, 0, axis]
            if offset < 0:
                offset += lengths[axis]
            if (
                offset >= others[i, 1, axis] - others[i, 0, axis]
                and offset + stops[axis] - starts[axis] <= lengths[axis]
            ):
                break
        else:
            return True
    return False


cdef inline int open_masses(Walk* w, plan, cancel, list memory) except -1:
    """Sum masses too, on a plan that may differ from the walk's in the length of its last axis."""
    open_sums(&w.masses, plan, cancel, False, memory)
    w.weighted, w.plane_masses = True, plan.plane_cells


cdef inline int open_walk(
    Walk* w, plan, cancel, bint laned, bint weighted, Visit visit, void* owner, list memory
) except -1:
    open_sums(&w.values, plan, cancel, laned, memory)
    if weighted:
        open_masses(w, plan, cancel, memory)
    w.visit, w.owner, w.weighted, w.wraps = visit, owner, weighted, plan.wraps
    w.ndim, w.n_steps, w.plane_cells = len(plan.lengths), plan.lengths[0], plan.plane_cells
    w.leading, w.n_leading = <const Lead*>hold(memory, plan.leading, "i8"), len(plan.leading)
    w.intervals = <const Interval*>hold(memory, plan.intervals, "i8")
    w.runs = <const Run*>hold(memory, plan.runs, "i8")
    w.slot_of = <const int64_t*>hold(memory, plan.slot_of, "i8")
    w.cancel, w.part, w.n_parts = w.values.cancel, 0, 1


cdef inline void rewind(Walk* w) noexcept nogil:
    w.step = w.turn = 0
    clear(&w.values, w.slot_of[0])
    if w.weighted:
        clear(&w.masses, w.slot_of[0])


cdef inline void descend(Walk* w, int axis, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef const Interval* interval
    cdef Py_ssize_t i
    if axis == w.ndim - 1:
        if w.wraps:
            unroll(&w.values)
            if w.weighted:
                unroll(&w.masses)
        w.visit(w.owner, first, last)
        return
    for i in range(first, last):
        if w.cancel[0]:
            return
        interval = &w.intervals[i]
        w.starts[axis], w.stops[axis] = interval.start, interval.stop
        take(&w.values, axis, interval.start, interval.stop)
        if w.weighted:
            take(&w.masses, axis, interval.start, interval.stop)
        descend(w, axis + 1, interval.first_child, interval.last_child)


cdef inline void plane(Walk* w, const char* values, const char* mass) noexcept nogil:
    cdef Py_ssize_t before = w.slot_of[w.step], after = w.slot_of[w.step + 1]
    cdef Py_ssize_t i, start
    cdef const Lead* lead
    push(&w.values, values, before, after)
    if w.weighted:
        push(&w.masses, mass, before, after)
    w.step += 1
    for i in range(w.n_leading):
        lead = &w.leading[i]
        start = w.step - lead.run.width
        if w.cancel[0] or not run_has(&lead.run, start):
            continue
        if w.turn % w.n_parts == w.part:
            w.starts[0], w.stops[0] = start, w.step
            take_steps(&w.values, w.slot_of[start], after)
            if w.weighted:
                take_steps(&w.masses, w.slot_of[start], after)
            descend(w, 1, lead.first_child, lead.last_child)
        w.turn += 1


cdef inline int advance(
    Walk* w, const char* values, Py_ssize_t cells, const double[::1] mass
) except -1:
    """Take the next planes of values and, if the walk is weighted, of masses."""
    cdef Py_ssize_t planes = cells // w.plane_cells, i
    if cells % w.plane_cells or w.step + planes > w.n_steps:
        raise ValueError("feed whole planes, and no more than the plan has")
    if w.weighted and (mass is None or mass.shape[0] != planes * w.plane_masses):
        raise ValueError("feed one mass for each cell")
    with nogil:
        for i in range(planes):
            plane(
                w, values + i * w.plane_cells * w.values.item,
                <const char*>&mass[i * w.plane_masses] if w.weighted else NULL,
            )

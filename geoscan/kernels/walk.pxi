# The visit of every box of a plan, one plane of the leading axis at a time.

from libc.stdint cimport int64_t, uint8_t

cdef struct Interval:  # a row of Plan.intervals
    int64_t start, stop, first_child, last_child

cdef struct Run:  # a row of Plan.runs; its position there is the number of its shape
    int64_t width, stride, count, last

cdef struct Lead:  # a row of Plan.leading
    Run run
    int64_t first_child, last_child


cdef inline bint run_has(const Run* run, Py_ssize_t start) noexcept nogil:
    return start == run.last or (
        0 <= start < (run.count - 1) * run.stride and start % run.stride == 0
    )


cdef inline Py_ssize_t run_start(const Run* run, Py_ssize_t i) noexcept nogil:
    return run.last if i == run.count - 1 else i * run.stride


cdef class Walk:
    """Differences the tables one axis at a time and hands each resulting line to ``visit``.

    Where all cells have one mass there is no table of masses: a box's mass follows from its
    shape. Setting ``cancel[0]`` from another thread makes ``feed`` return early.
    """

    cdef Scorer scorer
    cdef Table values, masses
    cdef bint weighted, wraps
    cdef int ndim
    cdef Py_ssize_t plane_cells, step, n_steps, turn, part, n_parts
    cdef const int64_t[:, ::1] leading, intervals, runs
    cdef const int64_t[::1] slot_of  # (steps + 1,)
    cdef const double[::1] shape_mass  # (shapes,)
    cdef const uint8_t[::1] cancel
    cdef int64_t starts[MAX_AXES]
    cdef int64_t stops[MAX_AXES]

    def __init__(self, plan, rule, cancel, bint laned):
        self.scorer = Scorer(rule)
        self.values = Table(plan, cancel, laned)
        self.weighted = rule.cell_mass is None
        if self.weighted:
            self.masses = Table(plan, cancel, False)
        else:
            self.shape_mass = plan.volumes * float(rule.cell_mass)
        self.ndim = len(plan.lengths)
        self.wraps = plan.wraps
        self.plane_cells = plan.plane_cells
        self.n_steps = plan.lengths[0]
        self.leading = plan.leading
        self.intervals = plan.intervals
        self.runs = plan.runs
        self.slot_of = plan.slot_of
        self.cancel = cancel
        self.n_parts = 1

    cdef void rewind(self) noexcept nogil:
        self.step = self.turn = 0
        self.values.clear(self.slot_of[0])
        if self.weighted:
            self.masses.clear(self.slot_of[0])

    cdef int advance(self, const char* values, Py_ssize_t cells, const double[::1] mass) except -1:
        cdef Py_ssize_t planes = cells // self.plane_cells, i
        if cells % self.plane_cells or self.step + planes > self.n_steps:
            raise ValueError("feed whole planes, and no more than the plan has")
        if self.weighted and (mass is None or mass.shape[0] != cells):
            raise ValueError("feed one mass for each cell")
        with nogil:
            for i in range(planes):
                self.plane(
                    values + i * self.plane_cells * self.values.item,
                    <const char*>&mass[i * self.plane_cells] if self.weighted else NULL,
                )
        return 0

    cdef void plane(self, const char* values, const char* mass) noexcept nogil:
        cdef Py_ssize_t before = self.slot_of[self.step], after = self.slot_of[self.step + 1]
        cdef Py_ssize_t i, start
        cdef const Lead* lead
        self.values.push(values, before, after)
        if self.weighted:
            self.masses.push(mass, before, after)
        self.step += 1
        for i in range(self.leading.shape[0]):
            lead = <const Lead*>&self.leading[i, 0]
            start = self.step - lead.run.width
            if self.cancel[0] or not run_has(&lead.run, start):
                continue
            if self.turn % self.n_parts == self.part:
                self.starts[0], self.stops[0] = start, self.step
                self.values.take_steps(self.slot_of[start], after)
                if self.weighted:
                    self.masses.take_steps(self.slot_of[start], after)
                self.descend(1, lead.first_child, lead.last_child)
            self.turn += 1

    cdef void descend(self, int axis, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef const Interval* interval
        cdef Py_ssize_t i
        if axis == self.ndim - 1:
            if self.wraps:
                self.values.unroll()
                if self.weighted:
                    self.masses.unroll()
            self.visit(first, last)
            return
        for i in range(first, last):
            if self.cancel[0]:
                return
            interval = <const Interval*>&self.intervals[i, 0]
            self.starts[axis], self.stops[axis] = interval.start, interval.stop
            self.values.take(axis, interval.start, interval.stop)
            if self.weighted:
                self.masses.take(axis, interval.start, interval.stop)
            self.descend(axis + 1, interval.first_child, interval.last_child)

    cdef void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Scan runs ``first:last`` on the current line. Subclasses say how."""

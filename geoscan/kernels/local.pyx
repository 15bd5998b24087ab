"""Boxes under local noise. Time is the plan's last axis, so each line is one window's series."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from geoscan.kernels.buffers cimport aligned, hold
from geoscan.kernels.lanes cimport LANES
from geoscan.kernels.series cimport (
    Best, Duration, Spread, best_run, measure, open_durations, raise_best, swelling, variance_of,
)
from geoscan.kernels.statistic cimport Scoring, read_rule
from geoscan.kernels.sums cimport line_of, upcoming
from geoscan.kernels.walk cimport (
    Visit, Walk, advance, open_masses, open_walk, rewind, touches_any,
)

import numpy as np


cdef class Windows:
    """A walk that knows each window's mass in a step and its number of steps with data.

    It is fed a mass for each cell at each step if the record is ``patchy``, and else for one step.
    """

    cdef Walk walk
    cdef Scoring scoring
    cdef Py_ssize_t length, weighed  # the steps, and those that have masses
    cdef double mass, steps, widest
    cdef list memory

    cdef int open(self, plan, rule, cancel, bint patchy, bint laned, Visit visit) except -1:
        if plan.wraps:
            raise ValueError("time cannot wrap")
        self.memory, self.length = [], plan.lengths[len(plan.lengths) - 1]
        self.weighed = self.length if patchy else 1
        self.widest = rule.max_step_mass * self.length
        read_rule(&self.scoring, rule, self.memory)
        open_walk(&self.walk, plan, cancel, laned, False, visit, <void*>self, self.memory)
        open_masses(&self.walk, plan.shortened(self.weighed), cancel, self.memory)
        rewind(&self.walk)

    @cython.final
    cdef inline bint weigh(self) noexcept nogil:
        """Measure the current window by its fullest step; False if it is empty or too wide."""
        cdef const double* high = <const double*>self.walk.masses.high
        cdef const double* low = <const double*>self.walk.masses.low
        cdef double fullest = 0
        cdef double total = (high[self.weighed] - low[self.weighed]) * (self.length // self.weighed)
        cdef Py_ssize_t i
        if not 0 < total <= self.widest:
            return False
        for i in range(self.weighed):
            fullest = max(fullest, (high[i + 1] - low[i + 1]) - (high[i] - low[i]))
        self.mass, self.steps = fullest, total / fullest
        return True


@cython.final
cdef class Maxima(Windows):
    """The largest score of each of 16 replicates, per group."""

    cdef float[:, ::1] best  # (groups, LANES)
    cdef float[::1] line
    cdef Duration* durations

    def __init__(self, plan, rule, cancel, bint patchy):
        self.open(plan, rule, cancel, patchy, True, visit_replicates)
        self.best = np.full((self.scoring.n_groups, LANES), -np.inf, np.float32)
        self.line = aligned((self.length + 1) * LANES, np.float32, True)
        self.durations = open_durations(self.length, self.memory)

    def feed(self, const float[::1] values, const double[::1] mass):
        """Take the next planes: values (cells * 16,) and their masses."""
        advance(&self.walk, <const char*>&values[0], values.shape[0] // LANES, mass)

    def finish(self):
        """Return the maxima, (groups, 16), and make ready for the next batch."""
        best = np.array(self.best, dtype=np.float64)
        self.best[:, :] = -INFINITY
        rewind(&self.walk)
        return best

    cdef inline void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        if self.weigh():
            raise_best(
                &self.scoring, self.durations, <const float*>self.walk.values.high,
                <const float*>self.walk.values.low, &self.line[0], self.length,
                self.walk.runs + first, last - first, self.mass, self.steps, &self.best[0, 0],
                <const float*>upcoming(&self.walk.values),
            )


cdef void visit_replicates(void* owner, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    (<Maxima>owner).visit(first, last)


cdef struct Entry:
    double score, z
    int64_t turn, row  # when it was found, and where its box is kept


cdef inline bint worse(const Entry* a, const Entry* b) noexcept nogil:
    return a.score < b.score or (a.score == b.score and a.turn > b.turn)


@cython.final
cdef class Leaders(Windows):
    """The data's ``count`` best boxes that touch no excluded one, in one of ``n_parts``."""

    cdef Entry* heap  # the worst comes first
    cdef Best floor
    cdef int64_t turn
    cdef object entries
    cdef int64_t[:, :, ::1] boxes  # (count, 2, axes)
    cdef const int64_t[:, :, ::1] excluded  # (n, 2, axes)
    cdef const int64_t[::1] lengths

    def __init__(self, plan, rule, cancel, bint patchy, excluded, count, part, n_parts):
        self.open(plan, rule, cancel, patchy, False, visit_data)
        if excluded.shape[1:] != (2, self.walk.ndim) or count < 1:
            raise ValueError("keep at least one box, and exclude only boxes of the plan")
        self.excluded, self.lengths = excluded, np.array(plan.lengths, dtype=np.int64)
        self.walk.part, self.walk.n_parts = part, n_parts
        self.boxes = np.zeros((count, 2, self.walk.ndim), dtype=np.int64)
        self.entries = np.zeros(count, dtype="f8,f8,i8,i8")
        self.entries["f0"], self.entries["f3"] = -np.inf, np.arange(count)
        self.heap = <Entry*>hold(self.memory, self.entries, self.entries.dtype)
        self.floor.score = -INFINITY

    def feed(self, const double[::1] values, const double[::1] mass):
        """Take the next planes: values (cells,) and their masses."""
        advance(&self.walk, <const char*>&values[0], values.shape[0], mass)

    def finish(self):
        """Return the scores, z and boxes (n, 2, axes), best first. Of equals, the first found."""
        scores, z, turns, rows = [self.entries[name] for name in self.entries.dtype.names]
        order = np.lexsort((turns, -scores))[:self.turn]
        return scores[order], z[order], np.asarray(self.boxes)[rows[order]]

    cdef inline void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        if self.weigh():
            best_run(
                &self.scoring, <const double*>line_of(&self.walk.values), self.length,
                self.walk.runs + first, last - first, self.mass, self.steps, offer, <void*>self,
                &self.floor,
            )

    cdef inline bint keep(self, const Best* found) noexcept nogil:
        """Put an interval of the current window in the place of the worst box, if it is clear."""
        cdef Entry entry = Entry(found.score, found.z, self.turn, self.heap[0].row)
        cdef Py_ssize_t axis, at = 0, child = 1, count = self.boxes.shape[0]
        self.walk.starts[self.walk.ndim - 1] = found.start
        self.walk.stops[self.walk.ndim - 1] = found.stop
        if touches_any(self.walk.starts, self.walk.stops, self.excluded, self.lengths):
            return False
        for axis in range(self.walk.ndim):
            self.boxes[entry.row, 0, axis] = self.walk.starts[axis]
            self.boxes[entry.row, 1, axis] = self.walk.stops[axis]
        while child < count:
            child += child + 1 < count and worse(self.heap + child + 1, self.heap + child)
            if not worse(self.heap + child, &entry):
                break
            self.heap[at] = self.heap[child]
            at, child = child, 2 * child + 1
        self.heap[at] = entry
        self.floor.score, self.turn = self.heap[0].score, self.turn + 1
        return True


cdef void visit_data(void* owner, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    (<Leaders>owner).visit(first, last)


cdef bint offer(void* owner, const Best* found, Best* floor) noexcept nogil:
    return (<Leaders>owner).keep(found)


def variances(
    const double[:, ::1] lines,  # (n, steps + 1) running sums
    const double[::1] steps,  # (n,) how many hold data
    const int64_t[::1] widths,  # (m,) where n is m or 1
):
    """Return the variance of a sum of each width, and its degrees of freedom, (2, m)."""
    cdef double[:, ::1] out = np.empty((2, widths.shape[0]))
    cdef Py_ssize_t i, row
    cdef Spread own
    if lines.shape[0] != steps.shape[0] or lines.shape[0] not in (1, widths.shape[0]):
        raise ValueError("give one line, or one for each width")
    for i in range(widths.shape[0]):
        row = min(i, lines.shape[0] - 1)
        if row == i:
            measure(&own, &lines[row, 0], lines.shape[1] - 1, min(steps[row], lines.shape[1] - 1))
        out[0, i] = variance_of(&own, widths[i])
        out[1, i] = 0.5 / swelling(widths[i], steps[row])
    return np.asarray(out)


def running_series(
    const float[:, ::1] scores,  # (all cells, steps)
    const int64_t[:, ::1] rows,  # (rows, cells of a row)
    const double[:, :, ::1] mass,  # (rows, cells of a row, steps or 1)
):
    """Return the weighted sum at each step of the first 0, 1, 2... rows, (rows + 1, steps)."""
    cdef Py_ssize_t steps = scores.shape[1], row, i, step
    cdef double[:, ::1] out = np.zeros((rows.shape[0] + 1, steps))
    cdef const float* series
    cdef const double* weights
    cdef double* sums
    if (
        mass.shape[0] != rows.shape[0] or mass.shape[1] != rows.shape[1]
        or mass.shape[2] not in (1, steps)
        or not 0 <= np.min(rows) <= np.max(rows) < scores.shape[0]
    ):
        raise ValueError("the rows do not fit the scores and the masses")
    with nogil:
        for row in range(rows.shape[0]):
            sums = &out[row + 1, 0]
            for i in range(rows.shape[1]):
                series, weights = &scores[rows[row, i], 0], &mass[row, i, 0]
                if mass.shape[2] > 1:
                    for step in range(steps):
                        sums[step] += series[step] * weights[step]
                elif weights[0]:
                    for step in range(steps):
                        sums[step] += series[step] * weights[0]
            for step in range(steps):
                sums[step] += out[row, step]
    return np.asarray(out)


def spread_out(
    const float[:, :, ::1] series,  # (filled cells, steps or more, LANES)
    const int64_t[::1] cells,  # (filled cells,) their rows in mass and out
    const double[:, ::1] mass,  # (cells, steps or 1)
    const float[::1] law,
    float reach,
    float[:, :, ::1] out,  # (cells, steps, LANES)
):
    """Put each series in its row of ``out``, times its mass.

    If there is a ``law``, a value first becomes that function of it: a broken line through evenly
    spaced points from ``-reach`` to ``reach``, which runs on straight beyond them.
    """
    cdef Py_ssize_t i, step, lane, steps = out.shape[1]
    cdef const float* source
    cdef float* target
    cdef float weight, at, scale = (law.shape[0] - 1) / (2 * reach), top = law.shape[0] - 2
    cdef int point
    if (
        cells.shape[0] != series.shape[0] or mass.shape[0] != out.shape[0] or law.shape[0] == 1
        or series.shape[1] < steps or mass.shape[1] not in (1, steps)
        or not series.shape[2] == out.shape[2] == LANES
        or (cells.shape[0] and not 0 <= np.min(cells) <= np.max(cells) < out.shape[0])
    ):
        raise ValueError("the series do not fit the cells")
    with nogil:
        for i in range(cells.shape[0]):
            for step in range(steps):
                source, target = &series[i, step, 0], &out[cells[i], step, 0]
                weight = <float>mass[cells[i], min(step, mass.shape[1] - 1)]
                if not law.shape[0]:
                    for lane in range(LANES):
                        target[lane] = source[lane] * weight
                    continue
                for lane in range(LANES):
                    at = (source[lane] + reach) * scale
                    point = <int>min(max(at, <float>0), top)
                    target[lane] = weight * (
                        law[point] + (at - point) * (law[point + 1] - law[point])
                    )

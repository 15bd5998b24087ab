"""Boxes under local noise. Time is the plan's last axis, so each line is one window's series."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from geoscan.kernels.buffers cimport aligned
from geoscan.kernels.lanes cimport LANES
from geoscan.kernels.series cimport (
    Best, Duration, Spread, best_run, measure, open_durations, raise_best, swelling, variance_of,
)
from geoscan.kernels.statistic cimport Scoring, read_rule
from geoscan.kernels.sums cimport MAX_AXES, line_of, upcoming
from geoscan.kernels.walk cimport Visit, Walk, advance, open_walk, rewind, touches_any

import numpy as np


cdef class Windows:
    """A walk that knows each window's mass in a step and its number of steps with data."""

    cdef Walk walk
    cdef Scoring scoring
    cdef Py_ssize_t length
    cdef bint patchy  # whether cells come and go
    cdef double mass, steps, widest
    cdef list memory

    cdef int open(self, plan, rule, cancel, bint patchy, bint laned, Visit visit) except -1:
        if plan.wraps:
            raise ValueError("time cannot wrap")
        self.memory, self.patchy = [], patchy
        self.length = plan.lengths[len(plan.lengths) - 1]
        self.widest = rule.max_step_mass * self.length
        read_rule(&self.scoring, rule, self.memory)
        open_walk(&self.walk, plan, cancel, laned, True, visit, <void*>self, self.memory)
        rewind(&self.walk)

    @cython.final
    cdef inline bint weigh(self) noexcept nogil:
        """Measure the current window by its fullest step; False if it is empty or too wide."""
        cdef const double* high = <const double*>self.walk.masses.high
        cdef const double* low = <const double*>self.walk.masses.low
        cdef double total = high[self.length] - low[self.length], fullest = 0
        cdef Py_ssize_t i
        if not 0 < total <= self.widest:
            return False
        for i in range(self.length if self.patchy else 1):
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
        """Take the next planes: values (cells * 16,) and mass (cells,)."""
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


@cython.final
cdef class Leader(Windows):
    """The data's best box that touches no excluded one, in part ``part`` of ``n_parts``."""

    cdef Best best
    cdef int64_t box[2][MAX_AXES]
    cdef const int64_t[:, :, ::1] excluded  # (n, 2, axes)
    cdef const int64_t[::1] lengths

    def __init__(self, plan, rule, cancel, bint patchy, excluded, part, n_parts):
        self.open(plan, rule, cancel, patchy, False, visit_data)
        if excluded.shape[1:] != (2, self.walk.ndim):
            raise ValueError("the excluded boxes do not fit the plan")
        self.excluded, self.lengths = excluded, np.array(plan.lengths, dtype=np.int64)
        self.walk.part, self.walk.n_parts = part, n_parts
        self.best.score = -INFINITY

    def feed(self, const double[::1] values, const double[::1] mass):
        """Take the next planes: values (cells,) and mass (cells,)."""
        advance(&self.walk, <const char*>&values[0], values.shape[0], mass)

    def finish(self):
        """Return the score, -inf if no box qualified, its z and its box (2, axes)."""
        box = np.array([self.box[0], self.box[1]], dtype=np.int64)[:, :self.walk.ndim]
        return self.best.score, self.best.z, box

    cdef inline void visit(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef int axis, time = self.walk.ndim - 1
        if self.weigh() and best_run(
            &self.scoring, <const double*>line_of(&self.walk.values), self.length,
            self.walk.runs + first, last - first, self.mass, self.steps, is_clear, <void*>self,
            &self.best,
        ):
            for axis in range(time):
                self.box[0][axis], self.box[1][axis] = self.walk.starts[axis], self.walk.stops[axis]
            self.box[0][time], self.box[1][time] = self.best.start, self.best.stop

    cdef inline bint is_clear(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        self.walk.starts[self.walk.ndim - 1], self.walk.stops[self.walk.ndim - 1] = start, stop
        return not touches_any(self.walk.starts, self.walk.stops, self.excluded, self.lengths)


cdef void visit_data(void* owner, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    (<Leader>owner).visit(first, last)


cdef bint is_clear(void* owner, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    return (<Leader>owner).is_clear(start, stop)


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


def spread_out(
    const float[:, :, ::1] series,  # (filled cells, steps or more, LANES)
    const int64_t[::1] cells,  # (filled cells,) their rows in mass and out
    const double[:, ::1] mass,  # (cells, steps)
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
        or not series.shape[1] >= steps == mass.shape[1]
        or not series.shape[2] == out.shape[2] == LANES
        or (cells.shape[0] and not 0 <= np.min(cells) <= np.max(cells) < out.shape[0])
    ):
        raise ValueError("the series do not fit the cells")
    with nogil:
        for i in range(cells.shape[0]):
            for step in range(steps):
                source, target = &series[i, step, 0], &out[cells[i], step, 0]
                weight = <float>mass[cells[i], step]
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

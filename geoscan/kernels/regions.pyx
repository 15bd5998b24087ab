"""Connected regions of cells above a threshold, held as runs of flat indices within a step."""

from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

cdef enum:
    # Cells tried at once, in vectors. Most such stretches hold none above the threshold.
    STRETCH = 16


def add_moments(const float[:, ::1] values, double[:, ::1] moments):
    """Add each cell's sum and sum of squares over ``values``, (steps, cells), to (2, cells)."""
    cdef Py_ssize_t step, cell, cells = values.shape[1]
    if moments.shape[0] != 2 or moments.shape[1] != cells:
        raise ValueError("the moments must be (2, cells)")
    cdef double* sums = &moments[0, 0]
    cdef double* squares = &moments[1, 0]
    cdef const float* row
    cdef double value
    with nogil:
        for step in range(values.shape[0]):
            row = &values[step, 0]
            for cell in range(cells):
                value = row[cell]
                sums[cell] += value
                squares[cell] += value * value


cdef inline bint any_above(const float* row, const float* bars, float sign) noexcept nogil:
    cdef int cell, found = 0
    for cell in range(STRETCH):
        found |= sign * row[cell] > bars[cell]
    return found


def exceedances(
    const float[:, :, ::1] values,  # (steps, variables, cells)
    const float[::1] signs,  # (variables,)
    const float[:, ::1] thresholds,  # (variables, cells)
    const double[::1] areas,  # (cells,)
    const uint8_t[::1] follows,  # (cells,) whether a cell touches the one before it
):
    """Return the runs, (n, 2), in which every variable times its sign is above its threshold.

    With them comes each run's sum of area times the least excess among the variables.
    """
    cdef Py_ssize_t variables = values.shape[1], cells = values.shape[2]
    if not (
        0 < variables == signs.shape[0] == thresholds.shape[0]
        and cells == thresholds.shape[1] == areas.shape[0] == follows.shape[0]
    ):
        raise ValueError("the arguments must have the same variables and cells")
    all_runs = np.empty((2 * cells, 2), dtype=np.int64)
    all_sums = np.empty(2 * cells)
    cdef int64_t[:, ::1] runs
    cdef double[::1] sums
    cdef Py_ssize_t step = 0, stretch, first, cell, k, count = 0
    cdef int64_t at
    cdef float excess
    while step < values.shape[0]:
        if count + cells > len(all_sums):
            all_runs = np.concatenate([all_runs, np.empty_like(all_runs)])
            all_sums = np.concatenate([all_sums, np.empty_like(all_sums)])
        runs, sums = all_runs, all_sums
        with nogil:
            while step < values.shape[0] and count + cells <= sums.shape[0]:
                for stretch in range((cells + STRETCH - 1) // STRETCH):
                    first = stretch * STRETCH
                    if first + STRETCH <= cells and not any_above(
                        &values[step, 0, first], &thresholds[0, first], signs[0]
                    ):
                        continue
                    for cell in range(first, min(first + STRETCH, cells)):
                        excess = signs[0] * values[step, 0, cell] - thresholds[0, cell]
                        for k in range(1, variables):
                            excess = min(
                                excess, signs[k] * values[step, k, cell] - thresholds[k, cell]
                            )
                        if not excess > 0:
                            continue
                        at = step * cells + cell
                        if not (count and cell and follows[cell] and runs[count - 1, 1] == at):
                            runs[count, 0], sums[count] = at, 0
                            count += 1
                        runs[count - 1, 1] = at + 1
                        sums[count - 1] += areas[cell] * excess
                step += 1
    return all_runs[:count], all_sums[:count]


cdef inline int64_t root_of(int64_t* parents, int64_t run) noexcept nogil:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


cdef inline void unite(int64_t* parents, int64_t one, int64_t other) noexcept nogil:
    """The earlier root stays, so a region's root is its first run."""
    one, other = root_of(parents, one), root_of(parents, other)
    parents[max(one, other)] = min(one, other)


def label(
    const int64_t[:, ::1] runs,  # (n, 2) sorted; the cells of each touch one another
    const int64_t[::1] offsets,  # (cells + 1,) where each cell's earlier neighbours begin
    const int32_t[::1] earlier,
):
    """Number the regions from 0, in the order of their first runs, and return each run's.

    A cell touches its neighbours in the same step, and itself in the next.
    """
    cdef Py_ssize_t cells = offsets.shape[0] - 1, n = runs.shape[0]
    ends, links = np.asarray(runs), np.asarray(earlier)
    if offsets[cells] != len(links) or links.min(initial=0) < 0 or links.max(initial=0) >= cells:
        raise ValueError("the neighbours must be cells")
    if n and (ends[0, 0] < 0 or (ends[:, 0] % cells + ends[:, 1] - ends[:, 0]).max() > cells):
        raise ValueError("a run must lie within one step")
    labels = np.arange(n, dtype=np.int64)
    cdef int64_t[::1] parents = labels
    cdef int64_t[::1] latest = np.full(cells, -1, dtype=np.int64)  # the last run to hold a cell
    cdef int64_t run, other, met, link, cell, origin = -2 * cells, count = 0
    cdef int64_t this_step = 0, last_step = 0  # the first runs of those steps
    with nogil:
        for run in range(n):
            if runs[run, 0] >= origin + cells:
                last_step = this_step if runs[run, 0] < origin + 2 * cells else run
                this_step, origin = run, runs[run, 0] // cells * cells
            met = run
            for cell in range(runs[run, 0] - origin, runs[run, 1] - origin):
                other, latest[cell] = latest[cell], run
                if other >= last_step and other != met:
                    unite(&parents[0], run, other)
                    met = other
                for link in range(offsets[cell], offsets[cell + 1]):
                    other = latest[earlier[link]]
                    if other >= this_step and other != met and other != run:
                        unite(&parents[0], run, other)
                        met = other
        # A parent comes before its run, so it has its number already.
        for run in range(n):
            if parents[run] == run:
                parents[run] = count
                count += 1
            else:
                parents[run] = parents[parents[run]]
    return labels

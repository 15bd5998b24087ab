"""Windows on places under local noise, each judged by its own series.

Tables here have a row for each place, the last for the chains' padding, and time runs along a row.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from geoscan.kernels.buffers cimport aligned
from geoscan.kernels.lanes cimport LANES
from geoscan.kernels.series cimport Best, Duration, best_run, open_durations, raise_best
from geoscan.kernels.statistic cimport Scoring, read_rule
from geoscan.kernels.walk cimport Run
from geoscan.kernels.windows_chains cimport Chains, read_chains

import numpy as np


@cython.final
cdef class Series:
    """Scans chains over the ``runs`` of intervals, (n, 4), given each place's mass at each step."""

    cdef Scoring scoring
    cdef list memory
    cdef const uint8_t[::1] cancel
    cdef const int64_t[:, ::1] runs
    cdef const double[:, ::1] masses  # (places + 1, steps)
    cdef const double[::1] totals  # (places + 1,) over the steps
    cdef Py_ssize_t length
    # The window in hand: its mass at each step, at the fullest and in all, and its steps with data.
    cdef double[::1] by_step
    cdef double mass, total, steps
    cdef int32_t[::1] busy  # (steps + 1,) running count of its cells that are taken

    def __init__(self, rule, masses, runs, cancel):
        self.memory = []
        read_rule(&self.scoring, rule, self.memory)
        self.masses, self.runs, self.cancel, self.length = masses, runs, cancel, masses.shape[1]
        if runs.shape[1] != 4 or (runs[:, 0] + runs[:, 3]).max() > self.length:
            raise ValueError("the runs do not fit the steps")
        self.by_step, self.totals = np.empty(self.length), masses.sum(axis=1)
        self.busy = np.empty(self.length + 1, dtype=np.int32)

    cdef int check(self, chains, table) except -1:
        if table.shape[:2] != (self.masses.shape[0], self.length + 1) or (
            chains.padding != self.masses.shape[0] - 1
        ):
            raise ValueError("the table and the chains must have the places of the masses")
        return 0

    cdef inline bint take_in(self, Py_ssize_t place) noexcept nogil:
        """Add a place's mass to the window's; False if the window is still empty."""
        cdef const double* added = &self.masses[place, 0]
        cdef double* by_step = &self.by_step[0]
        cdef int64_t bits, fullest = 0
        cdef Py_ssize_t i
        # Non-negative doubles order as their bits do, and a maximum of integers is vectorised.
        for i in range(self.length):
            by_step[i] += added[i]
            memcpy(&bits, by_step + i, sizeof(bits))
            fullest = max(fullest, bits)
        memcpy(&self.mass, &fullest, sizeof(fullest))
        self.total += self.totals[place]
        self.steps = self.total / self.mass if self.total else 0
        return self.total > 0

    def maxima(self, chains, table):
        """The best score, (groups, 16), given each place's running sums, negated, in 16 lanes."""
        cdef const float[:, :, ::1] negated = table
        cdef float[:, ::1] best = np.full((self.scoring.n_groups, LANES), -np.inf, np.float32)
        cdef float[::1] line = aligned((self.length + 1) * LANES, np.float32, True)
        cdef list kept = []
        cdef Duration* durations = open_durations(self.length, kept)
        cdef Chains c
        cdef Py_ssize_t chain, k, i, place, padding = self.masses.shape[0] - 1
        self.check(chains, table)
        if negated.shape[2] != LANES:
            raise ValueError("a table of replicates has 16 lanes")
        read_chains(&c, chains, kept)
        with nogil:
            for chain in range(c.count):
                line[:], self.by_step[:], self.total = 0, 0, 0
                for k in range(c.starts[chain + 1] - c.starts[chain]):
                    place = c.places[c.starts[chain] + k]
                    if place == padding or self.cancel[0]:
                        break
                    if self.take_in(place) and k >= c.skips[chain]:
                        raise_best(
                            &self.scoring, durations, &line[0], &negated[place, 0, 0], &line[0],
                            self.length, <const Run*>&self.runs[0, 0], self.runs.shape[0],
                            self.mass, self.steps, &best[0, 0], &line[0],
                        )
                    else:
                        for i in range(line.shape[0]):
                            line[i] -= (&negated[place, 0, 0])[i]
        return np.asarray(best, dtype=np.float64) - c.handicap

    def best(self, chains, table, taken):
        """The data's best window that holds no taken cell, given running sums of both.

        Returns its score (-inf if there is none), z, chain, length, start and stop.
        """
        cdef const double[:, ::1] sums = table
        cdef const int32_t[:, ::1] counts = taken
        cdef double[::1] line = np.empty(self.length + 1)
        cdef list kept = []
        cdef Chains c
        cdef Best best = Best(-INFINITY, 0, 0, 0), own
        cdef Py_ssize_t chain, k, i, place, padding = self.masses.shape[0] - 1, which = 0, size = 0
        self.check(chains, table)
        self.check(chains, taken)
        read_chains(&c, chains, kept)
        with nogil:
            for chain in range(c.count):
                line[:], self.by_step[:], self.busy[:], self.total = 0, 0, 0, 0
                for k in range(c.starts[chain + 1] - c.starts[chain]):
                    place = c.places[c.starts[chain] + k]
                    if place == padding or self.cancel[0]:
                        break
                    for i in range(self.length + 1):
                        line[i] += sums[place, i]
                        self.busy[i] += counts[place, i]
                    # Of two windows that score alike, the shorter wins.
                    own.score = best.score + (-1e-9 if k + 1 < size else 1e-9)
                    if self.take_in(place) and k >= c.skips[chain] and best_run(
                        &self.scoring, &line[0], self.length, <const Run*>&self.runs[0, 0],
                        self.runs.shape[0], self.mass, self.steps, keep_clear, &self.busy[0], &own,
                    ):
                        best, which, size = own, chain, k + 1
        return best.score - c.handicap, best.z, which, size, best.start, best.stop


cdef bint keep_clear(void* busy, const Best* found, Best* best) noexcept nogil:
    if (<int32_t*>busy)[found.start] != (<int32_t*>busy)[found.stop]:
        return False
    best[0] = found[0]
    return True

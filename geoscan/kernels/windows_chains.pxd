# Chains of places, as the kernels read a geoscan.scan.windows.chains.Chains.

from libc.stdint cimport int32_t, int64_t

from geoscan.kernels.buffers cimport hold

cdef enum:
    LINK = 8  # places; every chain is a whole number of links

cdef struct Chains:
    const int32_t* places
    const int64_t* starts  # (count + 1,)
    const int64_t* skips  # (count,)
    Py_ssize_t count
    double handicap


cdef inline int read_chains(Chains* c, chains, list memory) except -1:
    c.places = <const int32_t*>hold(memory, chains.places, "i4")
    c.starts = <const int64_t*>hold(memory, chains.starts, "i8")
    c.skips = <const int64_t*>hold(memory, chains.skips, "i8")
    c.count, c.handicap = len(chains.skips), chains.handicap
    if len(chains.starts) != c.count + 1 or c.starts[c.count] != len(chains.places):
        raise ValueError("give the start of each chain, and the end of the last")

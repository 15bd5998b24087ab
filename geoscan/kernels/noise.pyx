"""Null draws for 16 replicates at a time. One module, built at each vector width."""

include "lanes.pxi"
include "bits.pxi"
include "normal.pxi"
include "counts.pxi"

cdef extern from "lanes.h":
    bint runs_avx2()
    bint runs_avx512()


def supported_widths():
    """The vector widths that this processor and its operating system run."""
    return ["portable"] + ["avx2"] * runs_avx2() + ["avx512"] * runs_avx512()

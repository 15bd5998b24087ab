# Sixteen replicates side by side. In every lane buffer the lane is the fastest axis.

cdef enum:
    LANES = 16

cdef extern from "lanes.h" nogil:
    ctypedef struct lanes:
        pass
    lanes lanes_load(const float* source)
    void lanes_store(float* target, lanes a)
    lanes lanes_fill(float value)
    lanes lanes_add(lanes a, lanes b)
    lanes lanes_sub(lanes a, lanes b)
    lanes lanes_mul(lanes a, lanes b)
    lanes lanes_max(lanes a, lanes b)
    lanes lanes_div(lanes a, lanes b)
    lanes lanes_min(lanes a, lanes b)
    lanes lanes_less(lanes a, lanes b)
    lanes lanes_less_product(lanes a, lanes b, lanes c)
    void prefetch(const void* address)
    void prefetch_far(const void* address)
    bint lanes_any_greater(lanes a, lanes b)
    bint runs_avx2()
    bint runs_avx512()

# Memory for structs. It lives as long as a list, ``memory``, that the struct's owner keeps.

cdef inline object aligned(Py_ssize_t count, dtype, bint zeroed):
    """An array that starts on a cache line."""
    import numpy as np
    size = count * np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + 64, dtype=np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip:skip + size].view(dtype)


cdef inline void* hold(list memory, array, dtype) except? NULL:
    """The address of an array, which must be contiguous and of this type already."""
    import numpy as np
    memory.append(np.asarray(array, dtype, order="C", copy=False))
    return <void*><size_t>array.ctypes.data

"""Fuzz the reader of netCDF-3 headers, with the netCDF library as its oracle.

Random valid files must pass whole, and be refused once a byte of their data is cut off. With
their headers damaged at random, each must quickly pass or give an InputError.
"""

import argparse
import io
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np

from geoscan import InputError
from geoscan.io.classic import check_length

TYPES = {
    "NETCDF3_CLASSIC": ("i1", "i2", "i4", "f4", "f8"),
    "NETCDF3_64BIT_OFFSET": ("i1", "i2", "i4", "f4", "f8"),
    "NETCDF3_64BIT_DATA": ("i1", "u1", "i2", "u2", "u4", "i8", "u8", "f8"),
}
WORDS = (0, 1, 2, 10, 11, 12, 255, 257, 1025, 2**31 - 1, 2**31, 2**32 - 1)
#: Every byte of data, and no byte of padding, has this value.
MARK = 0x55
MUTANTS, SLOWEST = 300, 0.1


def valid_file(rng, path):
    """Write a random file, with room left after its header half the time; return its bytes."""
    kind = str(rng.choice(list(TYPES)))
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.set_fill_off()
        file.spare = "é" * int(rng.integers(1, 300))
        sizes = {"t": int(rng.integers(0, 4))} | {
            f"d{k}": int(rng.integers(1, 6)) for k in range(3)
        }
        for dim, size in sizes.items():
            file.createDimension(dim, None if dim == "t" else size)
        for number in range(int(rng.integers(1, 5))):
            dtype = np.dtype(str(rng.choice(TYPES[kind])))
            dims = [dim for dim in sizes if rng.random() < 0.5 and (number or dim != "t")]
            variable = file.createVariable("v" * (number + 1), dtype, dims)
            variable.levels = np.ones(int(rng.integers(1, 4)), dtype)
        for variable in file.variables.values():
            value = np.frombuffer(bytes([MARK]) * variable.dtype.itemsize, variable.dtype)[0]
            if all(shape := [sizes[dim] for dim in variable.dimensions]):
                variable[...] = np.full(shape, value)
    if rng.random() < 0.5:
        with netCDF4.Dataset(path, "a") as file:
            file.delncattr("spare")
    return path.read_bytes()


def is_whole_to_the_library(content, path):
    path.write_bytes(content)
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        return all(set(v[...].tobytes()) <= {MARK} for v in file.variables.values())


def passes(content):
    try:
        check_length(io.BytesIO(content), "the file")
    except InputError:
        return False
    return True


def damaged(rng, content):
    data = bytearray(content)
    for _ in range(int(rng.integers(1, 4))):
        at, how = int(rng.integers(3, max(4, len(data)))), rng.integers(4)
        if how == 0:
            data[at : at + 1] = rng.bytes(1)
        elif how == 1:
            data[at // 4 * 4 : at // 4 * 4 + 4] = int(rng.choice(WORDS)).to_bytes(4, "big")
        elif how == 2:
            data[at : at + int(rng.integers(9))] = rng.bytes(int(rng.integers(9)))
        else:
            del data[at:]
    return bytes(data)


def trial(rng, folder):
    """Try one file and its mutants; return what went wrong. An unforeseen error is raised."""
    content, faults = valid_file(rng, folder / "whole.nc"), []
    # The oracle finds the last byte that matters. Stale bytes may follow it.
    end = content.rindex(MARK) + 1
    while is_whole_to_the_library(content[: end - 1], folder / "cut.nc"):
        end -= 1
    if not (passes(content) and passes(content[:end])):
        faults.append("a whole file was refused")
    if passes(content[: end - 1]):
        faults.append("a file short of one byte passed")
    for _ in range(MUTANTS):
        mutant, began = damaged(rng, content), time.thread_time()
        passes(mutant)
        if time.thread_time() - began > SLOWEST:
            faults.append("a damaged header was slow")
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    deadline, files, faults = time.monotonic() + options.seconds, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < deadline:
            for fault in trial(np.random.default_rng([options.seed, files]), Path(folder)):
                print(f"file {files}: {fault}")
                faults += 1
            files += 1
    print(f"{files:,} files, {files * MUTANTS:,} damaged headers, {faults} faults")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main())

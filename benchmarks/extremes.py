"""Behaviour at the limits: Ctrl-C, a memory cap, and more than 2**31 cells. Needs Linux."""

import argparse
import resource
import signal
import subprocess
import sys
import time

import numpy as np

import geoscan
from geoscan.core.domain import Grid
from geoscan.core.source import Source
from geoscan.scan import engine
from geoscan.scan.options import Options

START = "import numpy as np, geoscan; geoscan.identify; rng = np.random.default_rng(0)\n"


def interrupt():
    """Ctrl-C ends a calibration and a scan of the data within a second."""
    waits = []
    for shape, options in (
        ((100, 180, 360), "n_sim=9999, shortcut=False"),
        ((200, 64, 256), "search='exhaustive', n_sim=0, top=1, max_size={'dim_0': 60}"),
        ((4_000_000,), "n_sim=9999"),
    ):
        code = (
            f"{START}data = rng.standard_normal({shape}); print(flush=True)\n"
            "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"try: geoscan.identify(data, cache=False, {options})\n"
            "except KeyboardInterrupt: print('stopped', flush=True)"
        )
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            time.sleep(3)
            child.send_signal(signal.SIGINT)
            start = time.perf_counter()
            stopped = child.stdout.readline() == b"stopped\n"
            waits.append(time.perf_counter() - start if stopped else np.inf)
    print("Ctrl-C took", ", ".join(f"{wait:.2f} s" for wait in waits))
    return max(waits) < 1


def cap():
    """Under a cap of 2 GB of address space, a quarter-degree year is refused with an estimate."""
    code = (
        f"{START}import time; data = np.broadcast_to(rng.random((720, 1440)), (365, 720, 1440))\n"
        "start = time.perf_counter()\n"
        "try: geoscan.identify(data)\n"
        "except geoscan.InputError as error: print(f'{time.perf_counter() - start:.2f} s: {error}')"
    )
    reply = subprocess.check_output(
        [sys.executable, "-c", code],
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
    )
    print("Refused after", reply.strip())
    return "needs about" in reply


def huge():
    """A block planted past cell 2**31 of a streamed array comes back exactly."""
    shape = (32_800, 256, 256)
    start, stop = (32_790, 200, 100), (32_792, 202, 102)
    planes = np.random.default_rng(0).standard_normal((101, *shape[1:]))

    def read(first, last):
        steps = np.arange(first, last)
        values = planes[steps % len(planes)]
        values[(steps >= start[0]) & (steps < stop[0]), start[1] : stop[1], start[2] : stop[2]] += 9
        return values

    options = Options(n_sim=0, top=1, max_blocks=1, min_size=(2, 2, 2), max_size=(2, 2, 2))
    model = geoscan.Gaussian(0, 1, correlation="none")
    (block,) = engine.run(Source(shape, read), model, Grid.plain(shape), options).blocks
    found = block.footprint
    cell = np.ravel_multi_index(found.start, shape)
    print(f"{np.prod(shape):,} cells: found {found.start} to {found.stop}, from cell {cell:,}")
    return (found.start, found.stop) == (start, stop) and cell > 2**31


def main():
    checks = {check.__name__: check for check in (interrupt, cap, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=checks, default=list(checks))
    passed = [checks[name]() for name in parser.parse_args().only]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())

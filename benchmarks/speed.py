"""Speed of whole, uncached jobs on simulated data, as ratios measured in this run."""

import time

import numpy as np

import geoscan

SHAPE = (52, 64, 64)


def seconds(job, repeats=3):
    """The best of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(SHAPE)
    ours = seconds(lambda: geoscan.identify(noise, threads=2, cache=False, progress=False))
    draws = seconds(lambda: [rng.standard_normal(SHAPE).size for _ in range(999)], 1)
    print(f"identify {ours:.2f} s, NumPy's draws {draws:.2f} s, ratio {ours / draws:.2f}")


if __name__ == "__main__":
    main()

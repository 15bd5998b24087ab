"""Rerun the three simulation studies of Kou (arXiv 1703.06226) and draw their figures.

    python examples/paper_figures.py --out figures

Each point is the mean similarity between a block planted at random and the block found, 0 when
none is. Points with a reference value get --runs runs and the others an eighth as many. The exit
status is 1 if a result is further from its reference than the tolerance plus, in a short run,
its own extra Monte Carlo error.
"""

import argparse
import math
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import geoscan

LINE, SQUARE = (10_000,), (100, 100)
STYLES = {"kou": ("penalised", "-o", "#0072b2"), "none": ("unpenalised", "--s", "#d55e00")}
FULL_RUNS, FULL_N_SIM = 2000, 19_999

# From a separate NumPy reading of the paper, as (penalised, unpenalised).
CRITICAL_VALUES = {LINE: (1.27, 4.84), SQUARE: (1.48, 5.05)}
SIMILARITIES = {
    (1000,): {3: (0.34, 0.08), 4: (0.63, 0.30), 5: (0.82, 0.62)},
    (100,): {3: (0.13, 0.09), 4: (0.38, 0.30), 5: (0.69, 0.62)},
    (30, 40): {3: (0.15, 0.02), 4: (0.34, 0.08), 5: (0.54, 0.25)},
    (15, 80): {3: (0.14, 0.03), 4: (0.33, 0.09), 5: (0.56, 0.26)},
}


class Study:
    """Runs the paper's procedure and counts the results that miss their reference."""

    def __init__(self, runs, n_sim):
        self.runs, self.n_sim, self.misses = runs, n_sim, 0
        self.rng = np.random.default_rng(0)

    def scan(self, fields, penalty):
        """Scan each field of a stack on its own."""
        dims = ["y", "x"][-fields.ndim + 1 :]
        return xr.DataArray(fields, dims=["run", *dims]).blockscan.identify(
            geoscan.Gaussian(0, 1, correlation="none"),
            dims=dims,
            search="paper",
            penalty=penalty,
            max_blocks=1,
            n_sim=self.n_sim,
            progress=False,
        )

    def similarities(self, shape, sides, strength, runs):
        """The mean similarity under each penalty, for a block of mean strength / sqrt(size)."""
        totals = np.zeros(len(STYLES))
        for first in range(0, runs, 100):
            fields = self.rng.standard_normal((min(100, runs - first), *shape))
            starts = self.rng.integers(0, np.subtract(shape, sides) + 1, (len(fields), len(shape)))
            planted = np.stack([starts, starts + sides], axis=-1)
            for field, box in zip(fields, planted, strict=True):
                field[tuple(slice(*side) for side in box)] += strength / math.sqrt(math.prod(sides))
            for k, penalty in enumerate(STYLES):
                table = self.scan(fields, penalty).to_dataframe()
                dims = ["y", "x"][-len(shape) :]
                edges = [f"{dim}_{edge}_index" for dim in dims for edge in ("start", "stop")]
                for run, found in zip(table.run_start_index, table[edges].to_numpy(), strict=True):
                    totals[k] += geoscan.similarity(planted[run], found.reshape(-1, 2))
        return totals / runs

    def compare(self, name, values, references, tolerance):
        """Print a pair of results beside their references."""
        missed = np.abs(np.subtract(values, references)).max() > tolerance
        self.misses += missed
        pairs = zip(values, references, strict=True)
        row = "   ".join(f"{value:.3f} ({reference:.2f})" for value, reference in pairs)
        print(f"{name:<36}{row}{'   MISS' * int(missed)}", flush=True)

    def critical_values(self):
        """Compare the critical values."""
        extra = 3 * 1.5 * max(self.n_sim**-0.5 - FULL_N_SIM**-0.5, 0)
        for shape, references in CRITICAL_VALUES.items():
            values = [self.scan(np.zeros((1, *shape)), p).critical_value for p in STYLES]
            self.compare(f"critical value, grid {shape}", values, references, 0.04 + extra)

    def by_strength(self, shape, blocks, strengths):
        """The first and third studies: similarity against the strength of the block."""
        extra = 4 * 0.5 * max(self.runs**-0.5 - FULL_RUNS**-0.5, 0)
        figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
        for ax, sides in zip(axes, blocks, strict=True):
            curves = []
            for strength in strengths:
                reference = SIMILARITIES[sides].get(strength)
                runs = self.runs if reference else max(self.runs // 8, 1)
                curves.append(self.similarities(shape, sides, strength, runs))
                if reference:
                    name = f"similarity, block {sides}, {strength:g}"
                    self.compare(name, curves[-1], reference, 0.03 + extra)
            draw(ax, strengths, curves, r"$\mu\sqrt{|I|}$")
            ax.set_title(f"block of {' x '.join(map(str, sides))}")
        return figure

    def by_size(self):
        """The second study: blocks of each size, all just above the detection boundary."""
        ratios = [5, 10, 25, 50, 100, 250, 1000, 2500]
        curves = []
        for ratio in ratios:
            strength = 1.2 * math.sqrt(2 * math.log(math.e * ratio)) + 0.1
            sides = (LINE[0] // ratio,)
            curves.append(self.similarities(LINE, sides, strength, max(self.runs // 8, 1)))
        figure, ax = plt.subplots(figsize=(5, 3.6), layout="constrained")
        draw(ax, ratios, curves, "$n / |I|$")
        ax.set_xscale("log")
        return figure


def draw(ax, x, curves, label):
    for (name, style, colour), curve in zip(STYLES.values(), np.transpose(curves), strict=True):
        ax.plot(x, curve, style, color=colour, label=name, markersize=4)
    ax.set(xlabel=label, ylabel="similarity", ylim=(0, 1))
    ax.legend(frameon=False, loc="upper left")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("figures"))
    parser.add_argument("--runs", type=int, default=FULL_RUNS)
    parser.add_argument("--n-sim", type=int, default=FULL_N_SIM)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    # The noise is as the model says, so over thousands of runs any failed check is chance.
    warnings.simplefilter("ignore", geoscan.AssumptionWarning)
    study = Study(arguments.runs, arguments.n_sim)
    print(f"{'result (reference)':<36}penalised      unpenalised")
    study.critical_values()
    figures = {
        "intervals": study.by_strength(LINE, [(1000,), (100,)], np.arange(1.5, 5.1, 0.5)),
        "sizes": study.by_size(),
        "rectangles": study.by_strength(SQUARE, [(30, 40), (15, 80)], np.arange(2.5, 6.1, 0.5)),
    }
    for name, figure in figures.items():
        figure.savefig(arguments.out / f"{name}.png", dpi=120)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())

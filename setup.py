"""Build each kernel once per vector width; geoscan.kernels picks one at run time."""

import os
import platform
import sys
import sysconfig
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("GEOSCAN_BOUNDS_CHECK") == "1"
MSVC = sys.platform == "win32"
X86 = platform.machine().lower() in ("x86_64", "amd64")
UNIVERSAL = "universal" in sysconfig.get_platform()

# Without contraction every width rounds alike, so a seed gives the same draws on any processor.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# These come last, so that they can override the others.
EXTRA_FLAGS = os.environ.get("GEOSCAN_EXTRA_FLAGS", "").split()
WIDTHS = {"portable": []}
if X86 and not MSVC and not UNIVERSAL:
    WIDTHS["avx2"] = ["-mavx2", "-mfma"]
    WIDTHS["avx512"] = [
        *(f"-mavx512{part}" for part in ("f", "dq", "vl", "bw")),
        "-mprefer-vector-width=512",
    ]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}


def extensions() -> list[Extension]:
    """One extension per kernel and width, each with its own generated C and object files."""
    built = []
    for width, flags in WIDTHS.items():
        for source in sorted(glob("geoscan/kernels/*.pyx")):
            extension = Extension(
                f"geoscan.kernels._{Path(source).stem}_{width}",
                [source],
                include_dirs=["geoscan/kernels"],
                depends=glob("geoscan/kernels/*.h"),
                extra_compile_args=[] if MSVC else FLAGS + flags + EXTRA_FLAGS,
            )
            built += cythonize(
                extension,
                build_dir=f"build/{width}{'-checked' if CHECKED else ''}",
                compiler_directives=DIRECTIVES,
                quiet=True,
            )
    return built


# Forced, because the time stamps cannot tell a checked build from an unchecked one.
setup(ext_modules=extensions(), options={"build_ext": {"parallel": os.cpu_count(), "force": True}})

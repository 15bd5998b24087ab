"""Translate each kernel once, and compile it per vector width; geoscan.kernels picks one."""

import gc
import os
import platform
import re
import sys
import sysconfig
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("GEOSCAN_BOUNDS_CHECK") == "1"
MSVC = sys.platform == "win32"
X86 = platform.machine().lower() in ("x86_64", "amd64")
UNIVERSAL = "universal" in sysconfig.get_platform()

# Without contraction every width rounds alike, so a seed gives the same draws on any processor.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# GCC would unroll the recursion over a box's axes eight deep, for no gain.
FLAGS += ["--param=max-inline-recursive-depth=0"]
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
    "binding": False,
    "emit_code_comments": False,
}
#: Cython's memoryview classes, which would otherwise be a third of every build.
SHARED = "geoscan.kernels._shared"
GENERATED = Path("build", "checked" if CHECKED else "plain")

FUNCTION = re.compile(r"^static [^;{}]*\) *\{\n.*?^\}$", re.MULTILINE | re.DOTALL)
#: GCC would keep an unused helper that it had been told not to optimise at all.
MARKS = """\
#if defined(__clang__)
#define GLUE __attribute__((optnone))
#define HELPER __attribute__((noinline))
#elif defined(__GNUC__)
#define GLUE __attribute__((optimize("O0")))
#define HELPER __attribute__((optimize("Og")))
#else
#define GLUE
#define HELPER
#endif
"""


def with_glue_marked(code: str) -> str:
    """Keep the optimiser off the Python glue, which would take half its time and gain nothing.

    Glue is a wrapper, a function of ours that handles Python objects and has no loop, or one of
    Cython's that follows ours, unless it is inline arithmetic. If Cython's layout changes, the
    build is only slower.
    """
    ours, helpers = (code.find(f"Code section: module_{each}") for each in ("code", "exttypes"))

    def marked(match: re.Match[str]) -> str:
        head, _, body = match[0].partition("{")
        if match.start() > helpers and "CYTHON_INLINE" in head:
            return "HELPER " * ("PyObject" in head or "MEMVIEW" in head) + match[0]
        loops = "__pyx_pw_" not in head and re.search(r"\b(for|while) \(", body)
        own = match.start() > ours and "RefNannySetupContext" in body and not loops
        return "GLUE " * (own or match.start() > helpers) + match[0]

    return MARKS + FUNCTION.sub(marked, code) if 0 < ours < helpers else code


def extension(name: str, source: str, flags: list[str]) -> Extension:
    """Declare a module. ``Kernels`` puts C in the place of its source."""
    flags = [] if MSVC else FLAGS + flags + EXTRA_FLAGS
    return Extension(name, [source], ["geoscan/kernels"], extra_compile_args=flags)


class Kernels(build_ext):
    """Runs Cython only when there is something to build."""

    def build_extensions(self) -> None:
        """Give each module its own copy of the C, so that it has its own object file."""
        gc.disable()  # collecting takes a third of Cython's time
        from Cython.Build import cythonize

        GENERATED.mkdir(parents=True, exist_ok=True)
        translated = cythonize(
            [*SOURCES, Extension(SHARED, [str(GENERATED / "_shared.c")])],
            build_dir=str(GENERATED),
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
            quiet=True,
        )
        paths = [Path(each.sources[0]) for each in translated]
        codes = {path.stem: with_glue_marked(path.read_text("utf-8")) for path in paths}
        for each in self.extensions:
            stem, name = Path(each.sources[0]).stem, each.name.rpartition(".")[2]
            copy = GENERATED / f"{name}.marked.c"
            copy.write_text(codes[stem].replace(f"PyInit_{stem}", f"PyInit_{name}"), "utf-8")
            each.sources = [str(copy)]
        super().build_extensions()


SOURCES = sorted(glob("geoscan/kernels/*.pyx"))
setup(
    ext_modules=[
        *(
            extension(f"geoscan.kernels._{Path(source).stem}_{width}", source, flags)
            for source in SOURCES
            for width, flags in WIDTHS.items()
        ),
        extension(SHARED, str(GENERATED / "_shared.c"), []),
    ],
    cmdclass={"build_ext": Kernels},
    # Forced, because the time stamps cannot tell a checked build from an unchecked one.
    options={"build_ext": {"parallel": os.cpu_count(), "force": True}},
)

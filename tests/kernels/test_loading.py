import shutil
import subprocess
import sys
from pathlib import Path

import geoscan
from geoscan import kernels

PACKAGE = Path(geoscan.__file__).parent


def test_every_source_is_a_kernel_and_nothing_else_is():
    for source in (PACKAGE / "kernels").glob("*.pyx"):
        assert getattr(kernels, source.stem).__name__.endswith(f"._{source.stem}_{kernels.WIDTH}")
        assert source.with_suffix(".pyi").exists()
    assert not hasattr(kernels, "lanes")


def test_a_clone_without_compiled_kernels_says_what_to_do(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "geoscan", ignore=built)
    code = "import geoscan; geoscan.Poisson"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert b"another folder" in done.stderr
    assert b"make build" in done.stderr

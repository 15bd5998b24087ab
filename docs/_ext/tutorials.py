"""Run each tutorial in an empty folder, and show under each block of code what it gave.

That is what it printed, the pictures that it saved and links to the pages that it wrote. The
tutorials stay plain Markdown, with Python and commands as a reader would type them.
"""

from __future__ import annotations

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

CODE = re.compile(r"^```(python|sh)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def _python(code: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.showwarning = lambda text, kind, *_: print(f"{kind.__name__}: {text}")
        exec(code, names)
    return printed.getvalue()


def _shell(code: str) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", code],
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        raise ExtensionError(f"Exit code {done.returncode} from:\n{code}\n{done.stdout}")
    return done.stdout


def _run(app: Sphinx, page: str, source: list[str]) -> None:
    if not page.startswith("tutorials/"):
        return
    folder, shown = Path(app.srcdir, "_build", "run", page), Path(app.outdir, page)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    shown.mkdir(parents=True, exist_ok=True)
    names = {"__name__": "__main__"}

    def with_output(block: re.Match[str]) -> str:
        before = {file: file.stat().st_mtime_ns for file in folder.iterdir()}
        printed = _python(block[2], names) if block[1] == "python" else _shell(block[2])
        parts = [block[0]]
        if printed.strip():
            parts.append(f"```{{code-block}} text\n:class: printed\n\n{printed.rstrip()}\n```")
        for file in sorted(folder.iterdir()):
            if before.get(file) == file.stat().st_mtime_ns:
                continue
            if file.suffix == ".png":
                parts.append(f"![{file.name}, as drawn above](/_build/run/{page}/{file.name})")
            elif file.suffix == ".html":
                copy = f"{block.start()}-{file.name}"  # a later block may write it again
                shutil.copy(file, shown / copy)
                parts.append(f'Open <a href="{shown.name}/{copy}">{file.name}</a>.')
        return "\n\n".join(parts)

    with contextlib.chdir(folder):
        source[0] = CODE.sub(with_output, source[0])


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("source-read", _run)

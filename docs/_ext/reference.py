"""Write a page for each public name and each command, and the tables that list them."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

import geoscan
from geoscan.accessor import DataArrayAccessor, DatasetAccessor
from geoscan.cli import main
from geoscan.models import Model

if TYPE_CHECKING:
    from sphinx.application import Sphinx

ACCESSORS = {"DataArray": DataArrayAccessor, "Dataset": DatasetAccessor}


class Page(NamedTuple):
    """One page of the reference."""

    group: str
    name: str
    summary: str
    directive: str

    @property
    def stem(self) -> str:
        """The file's name, without its ending."""
        return self.name.replace(" ", "-")


def pages() -> Iterator[Page]:
    """Yield the pages, in the order of their tables."""
    for name in sorted(geoscan.__all__, key=lambda name: (name[0] == "_", name.lower())):
        thing, name = getattr(geoscan, name), f"geoscan.{name}"
        if isinstance(thing, str):
            yield Page("other", name, "The version.", f".. py:data:: {name}\n   :value: {thing!r}")
        elif inspect.isfunction(thing):
            yield Page("functions", name, _summary(thing), f".. autofunction:: {name}")
        elif issubclass(thing, Model):
            yield Page("models", name, _summary(thing), f".. autoclass:: {name}")
        elif issubclass(thing, Exception):
            directive = f".. autoexception:: {name}\n   :show-inheritance:"
            yield Page("other", name, _summary(thing), directive)
        else:
            yield Page("functions", name, _summary(thing), f".. autoclass:: {name}\n   :members:")
    for holder, accessor in ACCESSORS.items():
        for method, thing in inspect.getmembers(accessor):
            if not method.startswith("_"):
                name = f"{holder}.blockscan.{method}"
                yield Page(holder, name, _summary(thing), f".. automethod:: xarray::{name}")
    for name, command in sorted(main.commands.items()):
        directive = f".. click:: {command.callback.__module__}:{name}\n   :prog: geoscan {name}"
        yield Page("commands", f"geoscan {name}", _summary(command.callback), directive)


def _summary(thing: object) -> str:
    return " ".join(inspect.getdoc(thing).partition("\n\n")[0].split())


def _write(app: Sphinx) -> None:
    # The package registers factories, in which autodoc would find no methods.
    del xr.DataArray.blockscan, xr.Dataset.blockscan
    xr.register_dataarray_accessor("blockscan")(DataArrayAccessor)
    xr.register_dataset_accessor("blockscan")(DatasetAccessor)

    files: dict[str, str] = {}
    for page in pages():
        # sphinx-click writes its own title.
        title = "" if page.group == "commands" else f"{page.name}\n{'=' * len(page.name)}\n\n"
        files[f"{page.stem}.rst"] = f"{title}{page.directive}\n"
    for group in {page.group for page in pages()}:
        members = [page for page in pages() if page.group == group]
        rows = (f"| [`{p.name}`](generated/{p.stem}.rst) | {p.summary} |" for p in members)
        tree = ("```{toctree}", ":hidden:", *(f"generated/{p.stem}" for p in members), "```")
        files[f"{group}.txt"] = "\n".join(["| name | purpose |", "|---|---|", *rows, "", *tree, ""])

    folder = Path(app.srcdir, "reference", "generated")
    folder.mkdir(exist_ok=True)
    for stale in folder.iterdir():
        stale.unlink()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


def _example_as_code(app: Sphinx, context: object, lines: list[str]) -> None:
    """Set a command's example as code; sphinx-click would set it as lines of prose."""
    if "| Example:" in lines:
        start = lines.index("| Example:")
        example = [f"   {line[1:].strip()}" for line in lines[start + 1 :]]
        lines[start:] = [".. code-block:: sh", "", *example, ""]


def _plain_stars(app: Sphinx, context: object, lines: list[str]) -> None:
    """Keep a pattern in a flag's help, such as ``*.nc``, from being read as emphasis."""
    lines[:] = [line.replace("*.", r"\*.") for line in lines]


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.connect("builder-inited", _write)
    app.connect("sphinx-click-process-description", _example_as_code)
    app.connect("sphinx-click-process-options", _plain_stars)

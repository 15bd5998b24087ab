"""Settings of the site that ``make docs`` builds."""

import logging
import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

import geoscan

sys.path.insert(0, str(Path(__file__).parent / "_ext"))
logging.getLogger("pyogrio").setLevel(logging.WARNING)  # or the build logs each file written

project = "geoscan"
author = "the geoscan developers"
project_copyright = author
release = geoscan.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
    "reference",
    "tutorials",
]
exclude_patterns = ["_build"]

myst_heading_anchors = 4  # the anchors that GitHub gives headings
smartquotes = False  # they would turn the hyphens of a flag into a dash
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries = False
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_title = f"geoscan {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False


def _name_outside_files(app: Sphinx, page: str, source: list[str]) -> None:
    """Name the files of the repository that a page links to, since the site does not hold them."""
    up = re.escape("../" * (page.count("/") + 1))
    source[0] = re.sub(rf"\[([^]]+)]\({up}([^)#]+)[^)]*\)", r"\1 (`\2` in the source)", source[0])


def setup(app: Sphinx) -> None:
    """Register the hook."""
    app.connect("source-read", _name_outside_files)

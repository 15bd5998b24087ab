"""The code in the README, the pages, the docstrings and the help runs as written.

That of the tutorials is run by ``make docs``.
"""

import doctest
import inspect
import operator
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.api.events import events
from geoscan.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/index.md"})]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
#: Blocks in these languages are output or data.
NOT_CODE = {"text", "json", "toml", "csv"}
METHODS = {
    f"{type(holder).__name__}.blockscan.{name}": getattr(type(holder.blockscan), name)
    for holder in (xr.DataArray(), xr.Dataset())
    for name in dir(holder.blockscan)
    if name[0] != "_"
}
CALLABLES = METHODS | {
    f"geoscan.{name}": operator.attrgetter(name)(geoscan)
    for name in (*geoscan.__all__, "Monitor.poll", "Monitor.update")
    if not name.endswith(("Error", "Warning", "__"))
}

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


def in_bash(script):
    commands = 'python() { "$PYTHON" "$@"; }\ngeoscan() { python -m geoscan "$@"; }\n'
    environment = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", commands + script],
        capture_output=True,
        text=True,
        env=environment,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, f"{script}\n{done.stderr}"


def run_line(line):
    """Run a command, unless it builds the project or is a long study, which cannot run here."""
    words = shlex.split(line, comments=True)
    if not words:
        return
    if words[0] in ("make", "pip"):
        ci = (ROOT / ".ci/run").read_text(encoding="utf-8")
        run_by_ci = re.sub(r'"|--quiet ', "", re.sub(r"(?m)^\s*#.*", "", ci))
        assert re.search(rf"{re.escape(' '.join(words))}\)?$", run_by_ci, re.MULTILINE), line
    elif words[0] == "python" and words[1].startswith(("examples/", "benchmarks/")):
        source = (ROOT / words[1]).read_text(encoding="utf-8")
        assert all(f'"{word}"' in source for word in words if word.startswith("--")), line
    elif words[0] == "geoscan" and not set("|<>&;$*") & set(line):
        run = CliRunner().invoke(main, words[1:], catch_exceptions=False)
        assert run.exit_code == 0, f"{line}\n{run.output}"
    else:
        in_bash(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_code_of_a_page_runs_in_order(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    if '"ersst.nc"' in text:
        Path("ersst.nc").symlink_to(request.getfixturevalue("real_data") / "fields/ersst.nc")
    found = FENCE.findall(text)
    assert 2 * len(found) == len(re.findall(r"(?m)^ *```", text))
    for indent, language, code in found:
        code = re.sub(rf"(?m)^{indent}", "", code)
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh" and re.search(r"(?m)<<|^(for|if|while|cd|export) |^\w+=", code):
            in_bash(code)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                run_line(line)
        else:
            assert language in NOT_CODE, f"Mark this block as python, sh or text:\n{code}"


@pytest.mark.parametrize("line", ["make nothing", "pip install geoscan", "geoscan scan", "false"])
def test_a_wrong_command_would_be_noticed(line):
    with pytest.raises(AssertionError):
        run_line(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_each_picture_is_shown_and_has_a_script():
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    scripts = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("examples/*.py"))
    for picture in ROOT.glob("docs/*.png"):
        assert f"{picture.name})" in pages
        assert f'"{picture.name}"' in scripts


def test_the_reference_has_a_page_for_all_that_is_public():
    pages = runpy.run_path(str(ROOT / "docs/_ext/reference.py"))["pages"]()
    assert {page.name for page in pages} == {
        *(f"geoscan.{name}" for name in geoscan.__all__),
        *METHODS,
        *(f"geoscan {name}" for name in main.commands),
    }


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_describes_each_argument_with_its_default(name):
    text = inspect.getdoc(CALLABLES[name])
    section = re.search(r"(?s)Parameters\n-+\n(.*?)(\n\n\w+\n-|$)", text.replace("`", ""))
    entries = re.findall(r"(?m)^(\S[^:\n]*)(.*)\n +\S", section[1] if section else "")
    kinds = {each.strip(" *"): kind for names, kind in entries for each in names.split(",")}
    alone = {names.strip() for names, _ in entries}
    # This method passes its keywords on to a function that is not public.
    function = events if name == "DataArray.blockscan.events" else CALLABLES[name]
    for argument in inspect.signature(function).parameters.values():
        if argument.name in ("self", "parts", "unknown"):
            continue
        assert argument.name in kinds
        if argument.name in alone and argument.default not in (None, argument.empty):
            assert f"default {argument.default!r}".replace("'", '"') in kinds[argument.name]


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_has_an_example_that_runs_by_itself(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(CALLABLES[name])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert any(f".{name.rpartition('.')[2]}(" in line.source for line in example.examples)
    assert "SKIP" not in text
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("command", [[], *([name] for name in main.commands)], ids=str)
def test_help_has_an_example_whose_flags_exist(command):
    text = CliRunner().invoke(main, [*command, "--help"]).stdout
    examples = re.findall(r"(?m)^ +geoscan (\w+)(.*)", text.partition("Example:")[2])
    assert any(command in ([], [name]) for name, _ in examples)
    for name, rest in examples:
        flags = {flag for p in main.commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert set(re.findall(r"--[\w-]+", rest)) <= flags

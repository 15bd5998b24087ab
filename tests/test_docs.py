"""The code in the README, the pages, the docstrings and the help runs as written.

That of the tutorials is run by ``make docs``.
"""

import doctest
import importlib
import inspect
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/index.md"})]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
#: Blocks in these languages are output or data.
NOT_CODE = {"text", "json", "toml", "csv"}
DOCTESTED = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "geoscan").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)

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


def test_the_reference_names_all_that_is_public():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    keywords = inspect.signature(geoscan.identify).parameters.values()
    names = {
        *geoscan.__all__,
        *(keyword.name for keyword in keywords if keyword.kind is keyword.KEYWORD_ONLY),
        *(name for each in (xr.DataArray(), xr.Dataset()) for name in dir(each.blockscan)),
        *(f"geoscan {name}" for name in main.commands),
    }
    assert {name for name in names if name[0] != "_" and f"`{name}" not in reference} == set()


@pytest.mark.parametrize("module", DOCTESTED)
def test_docstring_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imported = importlib.import_module(module)
    examples = [each for found in doctest.DocTestFinder().find(imported) for each in found.examples]
    if examples and all(each.options.get(doctest.SKIP) for each in examples):
        pytest.skip("its examples are marked to be skipped")
    outcome = doctest.testmod(imported)
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("command", [[], *([name] for name in main.commands)], ids=str)
def test_help_has_an_example_whose_flags_exist(command):
    text = CliRunner().invoke(main, [*command, "--help"]).stdout
    examples = re.findall(r"(?m)^ +geoscan (\w+)(.*)", text.partition("Example:")[2])
    assert any(command in ([], [name]) for name, _ in examples)
    for name, rest in examples:
        flags = {flag for p in main.commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert set(re.findall(r"--[\w-]+", rest)) <= flags

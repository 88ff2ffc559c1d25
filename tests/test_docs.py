"""The manual's examples run, its links lead somewhere, and the whole interface is documented."""

import argparse
import doctest
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import koopstream as ks
from koopstream.cli.parser import build_parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """(language, code) of each block, except those marked `notest`."""
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    matplotlib.use("agg")
    namespace = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            run = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True)
            assert (run.returncode, "warning" in run.stderr) == (0, False), code + run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_page_is_in_the_readme():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_every_option_of_a_pass_is_documented():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text()))
    assert set(ks.PassOptions.__annotations__) - words == set()


def test_every_top_level_function_has_an_example():
    functions = [value for name in ks.__all__ if inspect.isfunction(value := getattr(ks, name))]
    assert [each.__name__ for each in functions if ">>>" not in each.__doc__] == []


def test_the_citation_has_the_version_of_the_package():
    assert f"\nversion: {ks.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_command_and_option_is_documented():
    (commands,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    options = {option for parser in commands.choices.values() for option in parser._option_string_actions}
    words = set(re.findall(r"[\w-]+", (ROOT / "docs" / "cli.md").read_text()))
    assert {*commands.choices, *options} - words == {"-h"}


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(ROOT.glob("koopstream/**/*.py")) if ">>>" in path.read_text()],
    ids=lambda path: path.stem,
)
def test_docstring_examples_hold(path, monkeypatch):
    monkeypatch.chdir(ROOT)
    matplotlib.use("agg")
    module = importlib.import_module(
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    )
    failed, attempted = doctest.testmod(module)
    assert failed == 0 < attempted

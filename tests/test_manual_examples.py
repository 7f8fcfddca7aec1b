"""Every example in the README and the manual runs.

A page's blocks run in order, in one folder that starts with `layouts` and `examples`:

- Python blocks share their variables.
- A TOML block is loaded and drawn. If its first line is `# NAME.toml`, it is saved under that name.
  One without a drive or paths of its own is added to the design that `new fermionic-trs` writes.
- Each command of an `sh` block must succeed. After the line `<!-- not run: REASON -->`, as for
  commands that need a lab's own files, only their names and flags are checked. Benchmarks are
  not run either.
"""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path
from textwrap import dedent

import matplotlib.pyplot as plt
import pytest
import tomli_w
import typer.main
from cases import ROOT

import waveguide_designer as wd
from waveguide_designer.cli.app import app
from waveguide_designer.formats.designs.template import design_text

BLOCK = re.compile(r"(<!-- not run: .+? -->\s*)?^ *```(python|toml|sh)\n(.*?)^ *```", re.M | re.S)
# The docstrings' own tests run the examples of the Python reference, and test_project.py runs the
# tutorial and checks its results.
RUN_ELSEWHERE = {ROOT / "docs/python.md", ROOT / "docs/tutorial.md"}
PAGES = [ROOT / "README.md", *sorted({*ROOT.glob("docs/*.md")} - RUN_ELSEWHERE)]


def blocks_of(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(not marked, language, dedent(code)) for marked, language, code in found]


def run_toml(code):
    tables, name = tomllib.loads(code), re.match(r"# ([\w.-]+\.toml)", code)
    file = Path(name[1] if name else "example.toml")
    if not ({"protocol", "array"} & set(tables) or "layout_file" in tables.get("chip", {})):
        template = tomllib.loads(design_text("fermionic-trs"))
        del template["launch"]
        code = tomli_w.dumps(template | tables)
    file.write_text(code, encoding="utf-8")
    assert len(wd.make_chip(wd.load_design(file)).layout)


def commands_in(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines())
    # CI itself runs the README's lines that make an environment.
    return [words for words in lines if words and words[0] != "python3"]


def check_flags(words):
    if words[0] == "waveguide-designer":
        parameters = typer.main.get_command(app).commands[words[1]].params
        known = {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= {*known, "--help"}, words


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::waveguide_designer.DesignWarning")
@pytest.mark.parametrize("page", [*filter(blocks_of, PAGES)], ids=lambda page: page.stem)
def test_the_examples_of_a_page(page, command, tmp_path, monkeypatch):
    for folder in ("layouts", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.gds"))
    variables = {"__name__": "__main__"}
    for runs, language, code in blocks_of(page):
        for words in commands_in(code) if language == "sh" else ():
            check_flags(words)
            if words[1].startswith("benchmarks/"):
                assert (ROOT / words[1]).exists()
            elif runs and words[0] == "python":
                monkeypatch.setattr(sys, "argv", words[1:])
                runpy.run_path(words[1], run_name="__main__")
            elif runs:
                status, _, errors = command(words[1:])
                assert (words[0], status) == ("waveguide-designer", 0), (words, errors)
        if language == "toml":
            tomllib.loads(code)
            if runs:
                run_toml(code)
        elif language == "python":
            script = compile(code, page.name, "exec")
            if runs:
                exec(script, variables)
        plt.close("all")
    if page.stem == "correcting":
        assert variables["before"] < 0.95 and variables["after"] > 0.999
        assert set(variables["fit"].unevenness) == {"gradient_per_mm"}
        assert "difference between the diagonals" in variables["fit"].corrections

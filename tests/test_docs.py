"""Every page's examples run, in order, in a folder that holds only the shipped jobs and scripts."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sweep.cli.options import quoted

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMANDS = {"sweep": f"{quoted(sys.executable)} -m sweep", "python": quoted(sys.executable)}


@pytest.mark.parametrize(
    "page",
    [page if page.name == "tutorial.md" else pytest.param(page, marks=pytest.mark.slow) for page in PAGES],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    for folder in "jobs", "analysis":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "console":
            for program, rest in re.findall(r"^\$ (sweep|python) (.*)", text, re.MULTILINE):
                done = subprocess.run(f"{COMMANDS[program]} {rest}", shell=True, capture_output=True, text=True)
                assert done.returncode == 0, f"{program} {rest}\n{done.stderr}"
        elif name := re.match(r"# (\S+\.(?:toml|ode))\n", text):
            Path(name[1]).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

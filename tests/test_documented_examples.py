"""Runs the Python blocks of each page in order, in a folder with a copy of configs/."""

import re
import shutil
from pathlib import Path

import pytest

import hjbpi

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, workspace):
    shutil.copytree(ROOT / "configs", workspace / "configs")
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))  # a traceback then points into the page
        exec(compile(lines_before + block[1], str(page), "exec"), namespace)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_states_the_problem_of_its_picture(workspace):
    first_block = re.search(r"```yaml\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1]
    (workspace / "readme.yaml").write_text(first_block, "utf-8")
    coarse = ["grid.theta.points=24", "grid.omega.points=21", "solver.scheme=upwind", "solver.accuracy=null"]
    paths = (workspace / "readme.yaml", ROOT / "configs/pendulum.yaml")
    stated, drawn = (hjbpi.load_config(path) for path in paths)
    assert stated.grid == drawn.grid
    values = [hjbpi.solve(hjbpi.load_config(path, coarse)).node_values for path in paths]
    assert values[0] == pytest.approx(values[1])

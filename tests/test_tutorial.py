"""Follows docs/tutorial.md: saves its files, runs its commands, and holds their output to what it says."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.support.commands import hjbpi

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text("utf-8")
FILE = re.compile(r"^Save this.* as `(.+)`:\n\n```\w+\n((?s:.*?))^```", re.MULTILINE)


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def run(line):
    program, *arguments = shlex.split(line)
    if program == "hjbpi":
        result = hjbpi(*arguments)
        return result.stdout + result.stderr
    return subprocess.run([program, *arguments], check=True, capture_output=True, text=True).stdout


def numbers_at_the_start(output):
    row = next(line for line in output.splitlines() if line.startswith("(1.5, 2)"))
    return [float(cell) for cell in row.split()[2:] if re.fullmatch(r"[\d.]+", cell)]


def test_the_tutorial_goes_as_it_says(workspace):
    for name, text in FILE.findall(PAGE):
        (workspace / name).write_text(text, "utf-8")
    _, guessed, accurate, simulated, verified, _, _, _, flown = map(run, "".join(blocks("sh")).splitlines())
    _, note, cost = blocks("text")

    assert note.strip() in guessed and note.strip() not in accurate and "Warning" not in accurate
    value, lqr = map(float, re.search(r"V is ([\d.]+\d).*LQR pays ([\d.]+\d)", PAGE, re.DOTALL).groups())
    assert numbers_at_the_start(guessed)[0] == pytest.approx(value, rel=0.02)
    found = [numbers_at_the_start(accurate)[0], *numbers_at_the_start(simulated)[1:]]
    assert found == pytest.approx([value, value, lqr], rel=0.01)
    assert " trusted" in verified and "NOT" not in verified
    assert (workspace / "results/drone/report.html").is_file()
    assert float(flown.split()[1]) == pytest.approx(float(cost.split()[1]), abs=0.11)

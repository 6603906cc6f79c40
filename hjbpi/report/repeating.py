"""The commands that repeat a run, for someone who has only the page."""

import json
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from hjbpi.config import Config
from hjbpi.report.results import Results
from hjbpi.storage import names


class Recipe(NamedTuple):
    file: str
    config: str  # as YAML, with every change that the command line made
    commands: list[str]
    needs: list[str]  # the tables whose numbers the config does not spell out


def repeat_solution(results: Results) -> Recipe:
    solution, verification = results.solution, results.verification
    file, folder = _places(solution.config)

    def changes(name: str) -> list[str]:
        return list(_changes(solution.config, results.configs[name]))

    commands = [["solve", file, "--out", folder]]
    if results.runs is not None:
        commands.append(["simulate", folder, *changes(names.TRAJECTORIES)])
    if verification is not None:
        options = [
            "--accuracy",
            repr(verification.accuracy),
            "--samples",
            str(len(verification.samples.value)),
        ]
        commands.append(["verify", folder, *options, *changes(names.VERIFICATION_DATA)])
    if (law := results.density) is not None:
        start = ",".join(map(repr, law.start)) if law.start else "INITIAL_LAW.h5"
        options = [] if law.time is None else [f"--from={start}", f"--time={law.time!r}"]
        commands.append(["density", folder, *options, *changes(names.DENSITY)])
    return _recipe(solution.request or solution.config, commands)


def repeat_sweep(config: Config, variations: Mapping[str, Sequence[str]]) -> Recipe:
    """`config` is that of any point, since the variations overwrite all in which the points differ."""
    file, folder = _places(config)
    options = [word for key, values in variations.items() for word in ("--vary", f"{key}={','.join(values)}")]
    return _recipe(config, [["sweep", file, *options, "--out", folder]])


def _recipe(config: Config, commands: list[list[str]]) -> Recipe:
    file, folder = _places(config)
    lines = [shlex.join(["hjbpi", *words]) for words in (*commands, ["report", folder])]
    needs = [
        each.file or f"the arrays of {name}" for name, each in (config.tables or {}).items() if each.checksum
    ]
    return Recipe(file, config.to_yaml(), lines, list(dict.fromkeys(needs)))


def _places(config: Config) -> tuple[str, str]:
    """Safe in any shell, and neither the author's own config nor the folder of the first run."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", config.name).strip("-")[:60] or "problem"
    return f"{stem}-repeat.yaml", f"{names.RESULTS}/{stem}-repeat"


def _changes(solved: Config, used: Config) -> Iterator[str]:
    """Only the simulation's settings can differ, or it would be another problem."""
    before = solved.simulation.model_dump()
    for key, value in used.simulation.model_dump().items():
        if value != before[key]:
            yield from ("--set", f"simulation.{key}={json.dumps(value, separators=(',', ':'))}")

"""Composes results/README.md. Every number and verdict on it comes from this run."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reproduce.accuracy import SATURATION_TIMES, VALUES
from reproduce.claims import CLAIMS, EXACT, ROUGH, Claim
from reproduce.experiments import PATHS, Experiment, Study
from reproduce.figures import list_figures


def compose_page(paper: Study, accurate: Study) -> str:
    """`paper` uses the paper's scheme, and `accurate` uses `high_order`."""
    findings = [Finding(claim, paper, accurate) for claim in CLAIMS]
    return (
        (Path(__file__).parent / "page_template.md")
        .read_text(encoding="utf-8")
        .format(
            tally=_tally(findings),
            faults="\n".join(finding.fault() for finding in findings if finding.verdict != "yes"),
            figures=_figures(paper),
            claims=_table(Finding.COLUMNS, (finding.row() for finding in findings)),
            accuracy=_accuracy(paper, accurate),
            settings=_settings(paper, accurate),
            exact=f"{100 * EXACT:g}",
            rough=f"{100 * ROUGH:g}",
            paths=PATHS,
        )
    )


class Finding:
    """A claim as measured. `high_order` decides, unless the claim is about the paper's scheme alone."""

    COLUMNS = (
        "Test",
        "The paper's claim",
        "Measure",
        "`upwind`",
        "`high_order`",
        "Independent",
        "Rule",
        "Holds",
    )

    def __init__(self, claim: Claim, paper: Study, accurate: Study) -> None:
        self.claim = claim
        self.by_paper, self.by_accurate = claim.measure(paper), claim.measure(accurate)
        self.decisive = self.by_paper if self.by_accurate is None else self.by_accurate
        self.verdict = claim.rule.verdict(self.decisive)

    def row(self) -> list[str]:
        claim, known = self.claim, self.claim.reference
        measured = [_numbers(self.by_paper), _numbers(self.by_accurate)]
        independent = f"{_numbers(known.value, 5)} ({known.source})" if known else ""
        verdict = self.verdict if self.verdict == "yes" else f"**{self.verdict}**"
        return [claim.test, claim.statement, claim.quantity, *measured, independent, claim.rule.text, verdict]

    def fault(self) -> str:
        claim, kind = self.claim, "Wrong" if self.verdict == "no" else "Rough"
        return (
            f"- **{kind}** (Test {claim.test}): *{claim.statement}.* "
            f"Measured ({claim.quantity}): {_numbers(self.decisive)}. {claim.explanation}"
        ).strip()


def _tally(findings: list[Finding]) -> str:
    hold, rough, fail = (
        sum(each.verdict == verdict for each in findings) for verdict in ("yes", "roughly", "no")
    )
    return f"Of {len(findings)} claims, {hold} hold, {rough} hold roughly and {fail} do not."


def _figures(paper: Study) -> str:
    return "\n\n".join(
        f"### Figure {number}: {figure.experiment.title}\n\n![Figure {number}](figures/figure{number}.png)"
        for number, figure in enumerate(list_figures(paper), start=1)
    )


def _accuracy(paper: Study, accurate: Study) -> str:
    rows = []
    for known in (*VALUES, *SATURATION_TIMES):
        truth = known.truth.value
        measured = [known.measure(paper), known.measure(accurate)]
        cells = [f"{each:.5g} ({100 * (each / truth - 1):+.3f} %)".replace("-", "−") for each in measured]
        rows.append([known.test, known.quantity, *cells, str(truth)])
    return _table(["Test", "Quantity", "`upwind` (error)", "`high_order` (error)", "Collocation"], rows)


def _settings(paper: Study, accurate: Study) -> str:
    columns = [
        "Experiment",
        "Config",
        "Nodes",
        "λ",
        "Starts",
        "Horizon",
        "dt",
        "Iterations: `upwind`",
        "`high_order`",
    ]
    pairs = zip(vars(paper).values(), vars(accurate).values(), strict=True)
    return _table(columns, ([*_describe(one), str(other.solution.iterations)] for one, other in pairs))


def _describe(experiment: Experiment) -> list[str]:
    config, solution = experiment.config, experiment.solution
    return [
        experiment.title,
        f"[{config.name}](../configs/{config.name}.yaml)",
        " × ".join(str(len(nodes)) for nodes in solution.axes),
        _numbers(solution.problem.discounts).replace(",", ", then"),
        ", ".join(f"({_numbers(start)})" for start in config.simulation.initial_states),
        _numbers(config.simulation.horizon),
        config.solver.dt if isinstance(config.solver.dt, str) else _numbers(config.solver.dt),
        str(solution.iterations),
    ]


def _numbers(measured: Any, digits: int = 4) -> str:
    if measured is None:
        return ""
    texts = (f"{each:.{digits}g}" for each in np.atleast_1d(measured))
    return ", ".join(texts).replace("inf", "∞").replace("-", "−").replace("e−", "e-")


def _table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (columns, ["---"] * len(columns), *rows))

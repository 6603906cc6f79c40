"""Prints the figures of docs/performance.md. Name some measures to run only those."""

import sys

from benchmarks import measures
from benchmarks.air3d import air3d
from benchmarks.gridless import gridless
from benchmarks.huggett import huggett
from benchmarks.hybrid import hybrid
from benchmarks.peers import peers
from benchmarks.pendulum import pendulum
from benchmarks.saving import saving

MEASURES = {
    measure.__name__: measure
    for measure in (
        peers,
        air3d,
        pendulum,
        huggett,
        saving,
        hybrid,
        gridless,
        measures.scaling,
        measures.threads,
        measures.search,
        measures.cartpole,
        measures.ring,
        measures.noise,
        measures.commands,
        measures.bandwidth,
    )
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(MEASURES):
        sys.exit(f"No such measure: {', '.join(sorted(unknown))}. Choose from {', '.join(MEASURES)}.")
    print("| Measure | Reached |\n|---|---|")
    for name in names or MEASURES:
        for row in MEASURES[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

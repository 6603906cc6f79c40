"""Prints the figures of docs/performance.md. Name some measures to run only those."""

import sys

from benchmarks import measures
from benchmarks.air3d import air3d
from benchmarks.gridless import gridless
from benchmarks.huggett import huggett
from benchmarks.hybrid import hybrid
from benchmarks.options import american_put, heston_put
from benchmarks.peers import peers
from benchmarks.pendulum import pendulum
from benchmarks.reach import reach
from benchmarks.saving import saving
from benchmarks.travel import travel

MEASURES = {
    measure.__name__: measure
    for measure in (
        peers,
        air3d,
        pendulum,
        reach,
        travel,
        american_put,
        heston_put,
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

"""Prints the figures of docs/performance.md, each beside its target. Name some measures to run only those."""

import sys

from benchmarks import measures
from benchmarks.peers import peers

MEASURES = {
    measure.__name__: measure
    for measure in (
        peers,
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
    print("| Measure | Reached | Target |\n|---|---|---|")
    for name in names or MEASURES:
        for row in MEASURES[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

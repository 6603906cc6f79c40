"""Writes results/figures/ and results/README.md."""

import time

from hjbpi.storage.atomic import write_text
from reproduce.experiments import ROOT, Study
from reproduce.figures import draw_figures
from reproduce.page import compose_page


def main() -> None:
    began, folder = time.perf_counter(), ROOT / "results"
    print("Solving the paper's tests. The first run also compiles the kernels.", flush=True)
    paper, accurate = Study.of("upwind"), Study.of("high_order")
    for path in draw_figures(paper, folder / "figures"):
        print(f"Wrote {path.relative_to(ROOT)}", flush=True)
    write_text(folder / "README.md", compose_page(paper, accurate))
    print(f"Wrote results/README.md. In all, {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()

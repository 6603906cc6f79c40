"""Draws the gallery's pictures, and writes them as small files."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import hjbpi
from hjbpi.plots import plot_density, plot_runs, plot_solution
from hjbpi.plots.style import house_style
from hjbpi.solution import GridSolution
from hjbpi.storage import names
from hjbpi.storage.atomic import replacing
from reproduce.gallery.exhibits import Exhibit

_COLOURS = 128  # a palette makes the file about a third of the size


def draw(exhibit: Exhibit, solution: GridSolution) -> Figure:
    if exhibit.plot in names.RUN_PLOTS:
        return plot_runs(solution, hjbpi.simulate(solution))[exhibit.plot]
    if exhibit.plot in names.DENSITY_PLOTS:
        return plot_density(solution, hjbpi.density(solution))[exhibit.plot]
    return plot_solution(solution, slice_at=exhibit.slice_at)[exhibit.plot]


def write_small(figure: Figure, path: Path, dots_per_inch: int = 90) -> None:
    full = io.BytesIO()
    with house_style():
        figure.savefig(full, format="png", dpi=dots_per_inch)
    # Maximum coverage keeps the colours of thin lines, which the median cut would merge.
    small = Image.open(full).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2)
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as temporary:
        small.save(temporary, format="png", optimize=True)

"""Finds a solution's targets and obstacles on the sections that are drawn."""

import numpy as np

from hjbpi.arrays import Floats, Mask
from hjbpi.formulas import evaluate, state_symbol
from hjbpi.grid.sections import Section
from hjbpi.plots.records import Region
from hjbpi.problem.exits import locate_exits
from hjbpi.solution import GridSolution
from hjbpi.solution.targets import find_targets

_OUTLINE_SAMPLES = 300  # regions are formulas, so they can be drawn finer than the grid


class Exits:
    def __init__(self, solution: GridSolution, time: float = 0.0) -> None:
        self.problem = solution.problem.at(time)
        self.labels = ["target" if is_target else "obstacle" for is_target in find_targets(solution)]

    def cover(self, section: Section, samples: list[Floats]) -> Mask:
        return locate_exits(self.problem.exits, section.coordinates(samples))[0] >= 0

    def cut(self, section: Section) -> list[Region]:
        """The regions where the section meets them."""
        if not self.labels:
            return []
        samples = section.samples(_OUTLINE_SAMPLES)
        which, _ = locate_exits(self.problem.exits, section.coordinates(samples))
        return [Region(label, samples, which == number) for number, label in enumerate(self.labels)]

    def projected(self, sections: list[Section]) -> list[list[Region]]:
        """Each region on the sections whose states define it, or else as a shadow on them all."""
        found: list[list[Region]] = [[] for _ in sections]
        for region, label in reversed(list(zip(self.problem.exits, self.labels, strict=True))):
            exact = [region.where.symbols <= set(map(state_symbol, each.shown)) for each in sections]
            for regions, section, is_exact in zip(found, sections, exact, strict=True):
                if is_exact:
                    samples = section.samples(_OUTLINE_SAMPLES)
                    inside = evaluate(region.where, section.coordinates(samples)) != 0
                    regions.append(Region(label, samples, np.broadcast_to(inside, list(map(len, samples)))))
                elif not any(exact):
                    inside = np.broadcast_to(
                        evaluate(region.where, section.grid.mesh()) != 0, section.grid.shape
                    )
                    shadow = np.asarray(inside.any(axis=section.hidden))
                    if not shadow.all():
                        regions.append(Region(label, [axis.nodes for axis in section.axes], shadow, True))
        return found

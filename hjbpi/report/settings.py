"""The grid and the solver's settings, as tables."""

from hjbpi.config import Config
from hjbpi.config.sections import End
from hjbpi.solution.display import Display


def display_grid(config: Config, title: str = "Grid") -> Display:
    rows = []
    for state in config.drifts:
        axis = config.grid[state]
        lower, upper = axis.range
        edges = ", ".join(dict.fromkeys(_edge(end) for _, end in axis.ends()))
        points = str(axis.points or "chosen by hjbpi")
        rows.append([state, f"[{lower:g}, {upper:g}]", points, edges, axis.uniform_in or state])
    shown = None if any(axis.uniform_in for axis in config.grid.values()) else -1
    header = ["state", "range", "points", "edge", "uniform in"]
    return Display(title, header[:shown], [row[:shown] for row in rows])


def display_solver(config: Config, outcome: dict[str, str]) -> Display:
    unused = {"tolerance", "max_iterations"} if config.final else None
    settings = config.solver.model_dump(exclude_none=True, exclude=unused)
    if len(config.discounts) > 1:
        settings["discount schedule"] = ", then ".join(f"{rate:g}" for rate in config.discounts)
    rows = [[key, _setting(value)] for key, value in (settings | outcome).items()]
    return Display("Solver", [], rows)


def _edge(end: End) -> str:
    return end if isinstance(end, str) else "given slope" if end.value is None else "given value"


def _setting(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {formula}" for name, formula in value.items())
    return f"{value:g}" if isinstance(value, float) else str(value)

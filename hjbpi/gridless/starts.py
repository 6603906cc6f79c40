"""The law of the starts: uniform over each range, or as `solver.sample` gives it."""

import numpy as np

from hjbpi.arrays import Floats
from hjbpi.config import Config
from hjbpi.errors import InputError
from hjbpi.formulas import evaluate_table, state_symbol, terms
from hjbpi.problem.shocks import build_shocks


class Starts:
    def __init__(self, config: Config) -> None:
        self._shocks, self._ranges = (
            build_shocks(config),
            np.array([config.grid[x].range for x in config.states]),
        )
        numbered = {terms.symbol(shock.name): state_symbol(k) for k, shock in enumerate(self._shocks)}
        self._formulas = {}
        for state, text in (config.solver.sample or {}).items():
            tree = config.syntax_tree(text)
            for stray in sorted(each.name for each in tree.symbols - numbered.keys()):
                raise InputError(
                    f"'{stray}' cannot stand here. Write each start in `shocks` and parameters.",
                    key=f"solver.sample.{state}",
                )
            self._formulas[state] = terms.substitute(tree, numbered)
        self._columns = [config.states.index(state) for state in self._formulas]

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """A row for each start."""
        points = generator.uniform(self._ranges[:, 0], self._ranges[:, 1], (count, len(self._ranges)))
        draws = np.reshape([shock.draw(generator, count) for shock in self._shocks], (-1, count)).T
        points[:, self._columns] = evaluate_table([*self._formulas.values()], draws)
        for state, column in zip(self._formulas, self._columns, strict=True):
            if not np.isfinite(points[:, column]).all():
                raise InputError(
                    "This is infinite or undefined for some of the shocks. Check its roots and divisors.",
                    key=f"solver.sample.{state}",
                )
        return points

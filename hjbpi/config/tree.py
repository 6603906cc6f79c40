"""The names under which `problem.players` and `problem.constraints` use `Formula` and `constant`."""

from hjbpi.formulas.formula import Formula, constant

Node = Formula
number_node = constant

"""The mathematics of a control problem: dynamics, cost, control set and domain."""

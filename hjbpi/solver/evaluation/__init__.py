"""Policy evaluation: the linear solve, by sweeps, Krylov steps or multigrid."""

"""Policy iteration on sampled paths, for problems with too many states for a grid.

Only `fitting` imports JAX, so a stored result is used without it.
"""

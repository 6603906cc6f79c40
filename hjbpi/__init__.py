"""Optimal feedback control by policy iteration on the Hamilton-Jacobi-Bellman equation."""

"""Plots of solutions, runs, verifications and sweeps. Matplotlib is imported only when one is drawn."""

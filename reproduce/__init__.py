"""Reproduces the figures of Kundu and Kunisch's paper and checks its claims. Run `python -m reproduce`."""

"""Estimates how far a solution can be trusted."""

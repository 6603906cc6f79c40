"""Compilation, threads, memory and interrupts. Nothing here knows of control problems."""

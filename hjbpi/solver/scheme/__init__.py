"""The discrete equation: slopes, diffusion, edges and exits."""

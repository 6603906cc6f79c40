"""The march for a diffusion that nobody steers, as in pricing an option. Its equation is linear."""

"""A finite horizon: V is marched from the final cost back to t = 0."""

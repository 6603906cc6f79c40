"""The law of the closed loop's state: in the long run, or through time."""

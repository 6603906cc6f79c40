"""The stationary law of the closed loop."""

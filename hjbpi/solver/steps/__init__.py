"""The ways to move V towards the value of the current policy."""

"""Runs the closed loop, for the HJB feedback and for the controllers that it is compared with."""

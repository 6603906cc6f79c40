"""How wrong V may be, and the grid on which it is right enough. Both come from solves on other grids."""

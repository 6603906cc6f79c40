"""A final cost that is infinite outside a set: a constraint on the state at the horizon."""

"""Semi-Lagrangian steps several cells long, for paths that graze a constraint or must end in a set."""

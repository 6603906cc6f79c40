"""∂V/∂p for each parameter p, from the equation linearised round the solution."""

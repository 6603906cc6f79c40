"""What is known of a problem before it is solved: scales, the Riccati quadratic, and whether V exists."""

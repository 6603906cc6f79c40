"""What is derived from the last iterate."""

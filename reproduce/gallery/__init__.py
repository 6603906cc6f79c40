"""The gallery of examples, and the README's picture."""

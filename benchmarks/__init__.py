"""Speed comparisons, each measured side by side in one run: `make benchmark`."""

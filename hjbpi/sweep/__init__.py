"""Parameter studies: one run for each combination of settings, on Dask workers."""

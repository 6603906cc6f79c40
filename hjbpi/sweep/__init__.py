"""Parameter studies: one run for each combination of settings, in worker processes or on a Dask cluster."""

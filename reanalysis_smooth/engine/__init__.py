"""Runs a plan backwards in time on dask, here or on a cluster."""

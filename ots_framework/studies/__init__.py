"""Comparisons and tuning, on local processes or a Dask cluster."""

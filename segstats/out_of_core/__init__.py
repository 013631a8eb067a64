"""Everything that only one long Dask series needs."""

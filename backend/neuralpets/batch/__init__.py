"""Converting many animals, on this machine or on a Dask cluster."""

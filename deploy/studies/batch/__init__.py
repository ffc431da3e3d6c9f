"""Makes many runs, on local cores or a Dask cluster, and resumes after an interruption."""

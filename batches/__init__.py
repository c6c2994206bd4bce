"""Many runs, on all cores or on a Dask cluster: `batch` stores them, `run_many` does not."""

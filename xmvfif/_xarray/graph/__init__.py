"""Run jobs on blocks, at once or through Dask."""

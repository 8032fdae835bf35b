"""The array core: NumPy in, NumPy out. It imports neither xarray nor Dask."""

"""The xarray layer: dimensions, the time axis, attributes and Dask graphs."""

"""Open, combine and rechunk the input files."""

"""The time axis: its grid, its calendar, and periods along it."""

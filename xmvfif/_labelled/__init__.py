"""The labelled layer: dimensions, the time axis, chunks and attributes."""

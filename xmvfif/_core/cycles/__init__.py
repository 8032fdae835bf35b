"""Cycles of any shape, as sums of harmonics of a phase."""

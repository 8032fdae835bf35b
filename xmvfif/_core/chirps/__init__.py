"""Masks that vary in time: how they are found, and how they are applied.

scalogram -> ridges -> tracks -> cuts -> resampled      find the masks
warping -> varying                                      apply them
"""

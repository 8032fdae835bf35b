"""Find masks that vary in time: scalogram, ridges, tracks, cuts, and then filters."""

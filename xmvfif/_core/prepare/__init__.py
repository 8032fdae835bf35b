"""Step 1. Make records ready: real samples, outliers, steps, scale, gaps and ends."""

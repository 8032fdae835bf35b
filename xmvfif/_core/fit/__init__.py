"""Step 2. Fit the model: the spectrum, its background and peaks, and the filters."""

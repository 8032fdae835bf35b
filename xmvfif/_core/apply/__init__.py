"""Step 3. Apply given filters to prepared records."""

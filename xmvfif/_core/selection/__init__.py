"""Choose the masks, and the counts of iterations."""

"""Signal processing that knows nothing of IMFs, for all three steps."""

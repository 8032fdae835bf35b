"""Check the options once, early."""

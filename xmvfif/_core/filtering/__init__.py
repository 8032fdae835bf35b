"""Apply given filters to prepared records."""

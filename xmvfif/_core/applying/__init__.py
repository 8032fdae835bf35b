"""Apply filters to prepared records."""

"""Label the result."""

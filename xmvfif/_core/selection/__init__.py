"""Choose filters: how long each mask is, and how often it is applied."""

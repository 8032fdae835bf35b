"""Filters: the window, its response, and a bank of them."""

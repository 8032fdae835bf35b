"""Masks that vary in time: how they are found, and how they are applied."""

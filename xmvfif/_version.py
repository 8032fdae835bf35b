"""The version, which the build and every result's attributes read."""

__version__ = "0.4.0"

"""Figures of modes. Matplotlib is loaded only when one is drawn."""

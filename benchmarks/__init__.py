"""Commands that regenerate the figures in docs/."""

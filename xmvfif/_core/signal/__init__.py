"""Prepare records for the FFT: centre them, bridge their gaps, extend their ends."""

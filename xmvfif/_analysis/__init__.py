"""The analyses: one file for each public call, and what they share.

They read the format of a result, and do not know how its modes were made.
"""

"""Hypnograms, and what is computed from them.

The functions here take a table with one row an epoch, in time order, and the columns subject,
recording, onset_s and duration_s, together with one label for each row.
"""

"""The four companion methods for physiological signals.

Each is a package with its own front door. In each, `run.py` does the work of the command, and
`report.py` fills the page. The modules beside these packages hold what they share.
"""

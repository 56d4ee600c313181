"""The four companion methods for physiological signals."""

"""Graphs of time series. Nothing here knows of sleep or of files."""

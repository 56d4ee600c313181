"""Figures and the HTML page. It draws results from plain arrays and tables, and computes none."""

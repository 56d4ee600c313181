"""Comparing the groups and conditions of a study. The animal is the unit of every test."""

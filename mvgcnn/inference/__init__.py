"""Scoring recordings with a trained model."""

"""Training runs, cross-validation and sweeps."""

"""Manual scorings, and the names of states."""

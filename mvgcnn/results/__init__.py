"""A folder of results: its report, its exports and a person's corrections."""

"""Text tables and spreadsheets, however they were saved."""

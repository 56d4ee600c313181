"""The page template and the plot style that all reports share."""

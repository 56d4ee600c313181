"""From frames to region traces."""

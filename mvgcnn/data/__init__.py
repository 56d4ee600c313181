"""From files to batches: cohorts, epochs, the cache and the splits."""

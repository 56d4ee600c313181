"""What every package needs: errors, messages, limits, progress and threads."""

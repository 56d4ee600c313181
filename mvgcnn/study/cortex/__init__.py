"""What the cortex does in each state: level, band power, connectivity and transitions."""

"""What makes the manual's generated parts."""

"""Networks, and the model files that carry them."""

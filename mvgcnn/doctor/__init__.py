"""`mvgcnn doctor`: what this machine has, and whether its devices give the right results."""

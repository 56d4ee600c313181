"""The Hydra configs, shipped as `mvgcnn.conf`."""

"""The `mvgcnn` command. Slow imports wait inside each command, so that help comes at once."""

"""Reading files. Nothing here writes one."""

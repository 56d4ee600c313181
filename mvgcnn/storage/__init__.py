"""Where files are kept and how they are written: the home folder, results and downloads."""

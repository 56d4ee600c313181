"""Files that hold only signals: EDF, WFDB, tables of traces, and our own traces files."""

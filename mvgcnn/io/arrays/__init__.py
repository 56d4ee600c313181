"""Files of named arrays (MAT, HDF5, NumPy and wfield's), and the movies among the arrays."""

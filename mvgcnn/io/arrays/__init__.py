"""Files of named arrays and pictures: MAT, HDF5, NWB, NumPy and TIFF."""

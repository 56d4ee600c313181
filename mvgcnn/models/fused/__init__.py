"""The paper's three convolutions as compiled CPU kernels: the same function, several times faster.

Each thread takes whole epochs through all layers, so its images stay in the cache. Images are
float32 (row, column, channel). Start at `features.py`; docs/explanation/kernels.md has the design.

numba keeps a compiled kernel until its own file changes. After editing a function that kernels in
another file call, delete this folder's `__pycache__`.
"""

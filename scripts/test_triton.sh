#!/usr/bin/env bash
# Test the GPU's graph kernel without a GPU: in Triton's interpreter, and by compiling it.
# Unless torch has brought Triton, it is installed beside the other packages, and takes 1 GB.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
install "[test]"

export PYTHONPATH="$PWD/.venv/triton${PYTHONPATH:+:$PYTHONPATH}"
python -c "import triton" 2>/dev/null || python -m pip install --target .venv/triton triton
TRITON_INTERPRET=1 exec bash scripts/test.sh -m triton "$@"

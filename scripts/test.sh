#!/usr/bin/env bash
# Install and run the tests. Arguments go to pytest: `-m slow` runs those that train for minutes.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
install "[test]"

# Tests run side by side, so idle threads must not spin.
export OMP_WAIT_POLICY=PASSIVE OPENBLAS_NUM_THREADS=1
side_by_side=(--numprocesses auto --maxprocesses 4 --dist worksteal)
if [ $# = 0 ] && python -c 'import sys, torch; sys.exit(not torch.cuda.is_available())'; then
  # The other tests fork, and expect the same bits twice. A GPU allows neither.
  python -m pytest -m cuda
  export CUDA_VISIBLE_DEVICES=""
fi
exec python -m pytest "${side_by_side[@]}" "$@"

#!/usr/bin/env bash
# Install and run the tests. Arguments go to pytest: `-m slow` runs those that train for minutes.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
install "[test]"

# Tests run side by side, so idle threads must not spin.
export OMP_WAIT_POLICY=PASSIVE OPENBLAS_NUM_THREADS=1
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
